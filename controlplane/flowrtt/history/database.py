"""The history's SQLite file. docs/history.md describes the format, and packing.py its blocks.

A span is a minute, an hour or a day. Spans are only ever added and deleted: once an hour is over,
its minutes are added up into a new span, which becomes their parent, and likewise for a day. Two
spans may cover the same time, after a restart or a step of the clock. A query then adds them up.
"""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from flowrtt.errors import FlowrttError
from flowrtt.history.packing import DamagedBlockError

FILE_NAME, VERSION = "history.sqlite", 1
MINUTE, HOUR, DAY = range(3)  # the levels of spans
_APPLICATION_ID = int.from_bytes(b"frtt")
_LONGEST_WAIT_S = 10  # for a lock that a reader or the writer holds

_SCHEMA = f"""
PRAGMA auto_vacuum = INCREMENTAL;
BEGIN;
CREATE TABLE subjects (
    id INTEGER PRIMARY KEY, kind TEXT NOT NULL, name TEXT NOT NULL, group_name TEXT,
    last_span INTEGER NOT NULL, UNIQUE (kind, name));
CREATE TABLE spans (
    id INTEGER PRIMARY KEY AUTOINCREMENT, level INTEGER NOT NULL, start INTEGER NOT NULL,
    stop INTEGER NOT NULL, watched_s REAL NOT NULL, has_children INTEGER NOT NULL, parent INTEGER);
CREATE INDEX spans_by_parent ON spans (parent);
CREATE INDEX spans_by_level ON spans (level, start);
CREATE TABLE blocks (
    span INTEGER NOT NULL, number INTEGER NOT NULL, figures BLOB NOT NULL,
    PRIMARY KEY (span, number));
CREATE TABLE links (
    span INTEGER NOT NULL, direction TEXT NOT NULL, seconds REAL NOT NULL, rate_bps REAL,
    load_bps REAL, queue_ms REAL, bottleneck_queue_ms REAL,
    PRIMARY KEY (span, direction)) WITHOUT ROWID;
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {VERSION};
COMMIT;
"""
_FIXES = {
    "SQLITE_FULL": "the disk is full; free some space",
    "SQLITE_BUSY": "another program keeps it locked; close that program",
    "SQLITE_CANTOPEN": "it cannot be opened; check its permissions, or use sudo",
    "SQLITE_READONLY_ROLLBACK": "a write was cut short; start `flowrtt run` on it, or use sudo",
    "SQLITE_READONLY": "it may not be written; check its permissions",
    "SQLITE_NOTADB": "it is not a history of flowrtt's; move it away, or choose another folder",
    "SQLITE_CORRUPT": "it is damaged; restore a copy, or move it away to start a new history",
}


@contextmanager
def explaining_errors(folder: Path) -> Iterator[None]:
    try:
        yield
    except (sqlite3.Error, DamagedBlockError) as error:
        name = getattr(error, "sqlite_errorname", "SQLITE_CORRUPT")
        fixes = (fix for start, fix in _FIXES.items() if name.startswith(start))
        why = next(fixes, f"{error}; check the disk")
        raise FlowrttError(f"cannot use {folder / FILE_NAME}: {why}") from None


def _check_format(database: sqlite3.Connection, path: Path) -> None:
    application, version = (
        database.execute(f"PRAGMA {name}").fetchone()[0]
        for name in ("application_id", "user_version")
    )
    if application != _APPLICATION_ID:
        raise FlowrttError(f"cannot use {path}: {_FIXES['SQLITE_NOTADB']}")
    if version > VERSION:
        raise FlowrttError(
            f"{path} has format {version}, and this flowrtt knows only up to {VERSION}; "
            "upgrade flowrtt, or choose another folder"
        )


def connect(folder: Path, for_writing: bool = False) -> sqlite3.Connection:
    """It keeps SQLite's rollback journal, with which a reader needs neither to write nor any room
    on the disk. Transactions are begun by hand.
    """
    path = (folder / FILE_NAME).absolute()
    address = f"{path.as_uri()}?mode={'rwc' if for_writing else 'rw'}"  # rw falls back to reading
    with explaining_errors(folder):
        database = sqlite3.connect(
            address, _LONGEST_WAIT_S, isolation_level=None, check_same_thread=False, uri=True
        )
        try:
            if for_writing and not database.execute("PRAGMA page_count").fetchone()[0]:
                database.executescript(_SCHEMA)
            _check_format(database, path)
            database.execute(
                "PRAGMA secure_delete = OFF" if for_writing else "PRAGMA query_only = ON"
            )
        except BaseException:
            database.close()
            raise
    return database
