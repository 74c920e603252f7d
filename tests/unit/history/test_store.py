"""The file: what it keeps, what it gives up, and what it survives."""

import os
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from itertools import chain

import pytest

from flowrtt import FlowrttError, History
from flowrtt.history.calendar import DAY_S, HOUR_S
from flowrtt.history.database import FILE_NAME
from flowrtt.history.figures import all_bytes
from flowrtt.history.settings import HistorySettings
from flowrtt.history.store import Store
from flowrtt_lab.made_up_history import Customers

DAY = 20_000 * DAY_S  # a midnight
ALL_TIME = {"since": 0, "until": 2**34}


def write(folder, minutes, **settings):
    """Returns the bytes of all traffic in each minute, by its start."""
    sizes = {}
    with Store(folder, HistorySettings(**settings)) as store:
        store._run("PRAGMA synchronous = OFF")  # only to save the tests' time
        for minute in minutes:
            store.add(minute)
            sizes[minute.start] = sizes.get(minute.start, 0) + int(
                all_bytes(minute.figures)[:1].sum()
            )
    return sizes


def total(folder, **question):
    (period,) = History(folder).history(**ALL_TIME | question)
    return period


@pytest.mark.parametrize("rule", ["UTC0", "IST-5:30", "CET-1CEST,J277,J279"])
def test_any_time_adds_up_its_own_minutes(tmp_path, zone, rule):
    """The last zone changes its clocks twice in these days."""
    zone(rule)
    sizes = {}
    for since, until in ((0, 31), (31, 70)):  # with a restart
        minutes = Customers(2).minutes(DAY + since * HOUR_S, DAY + until * HOUR_S, 20)
        sizes |= write(tmp_path, minutes)
    for since, until in ((0, 4200), (7, 4111), (1439, 1441), (60, 120), (100, 2900)):
        since, until = DAY + 60 * since, DAY + 60 * until
        wanted = sum(size for start, size in sizes.items() if since <= start < until)
        assert total(tmp_path, since=since, until=until).data_bytes == wanted
    for step in ("1h", "3h", "1d"):
        periods = History(tmp_path).history(since=DAY, until=DAY + 70 * HOUR_S, step=step)
        for period in periods:
            own = [size for start, size in sizes.items() if period.start <= start < period.end]
            assert period.data_bytes == (sum(own) if own else None)
    assert {p.end - p.start for p in periods} == {
        DAY_S + HOUR_S * n for n in (-1, 0, 1) if not n or "," in rule
    }


def test_who_had_a_bad_evening(tmp_path):
    write(
        tmp_path,
        Customers(300, {3, 99, 256, 299}).minutes(DAY + 18 * HOUR_S, DAY + 25 * HOUR_S, 10),
    )
    history, evening = History(tmp_path), {"since": DAY + 18 * HOUR_S, "until": DAY + DAY_S}
    bad = [p for p in history.history(**evening, by="group") if p.bad_minutes > 30]
    assert [p.group for p in bad] == [f"Customer {n}" for n in (3, 99, 256, 299)]
    assert {(p.cause, p.cause_side, p.games_score) for p in bad} == {("queueing", "local", 0)}
    hours = history.history(**evening, step="1h", host="100.64.1.7")
    assert [p.bad_minutes >= 50 for p in hours] == [False, True, True, True, True, False]
    (host,) = history.history(**evening, by="host", group="customer 256")
    assert (host.host, host.group, host.data_bytes) == (
        "100.64.1.7",
        "Customer 256",
        bad[2].data_bytes,
    )
    assert [link.rate_bps for link in history.link_history(**evening)] == [2 * 10**9] * 2


def test_a_gap_is_not_a_quiet_time(tmp_path):
    first, quiet, _, last = Customers(1).minutes(DAY, DAY + 240)
    write(tmp_path, [first, quiet._replace(subjects=[], figures=quiet.figures[:0]), last])
    periods = History(tmp_path).history(since=DAY, until=DAY + 240, step=60, group="Customer 0")
    assert [(p.watched_s, p.rate_bps) for p in periods[1:3]] == [(60, 0), (0, None)]
    links = History(tmp_path).link_history(since=DAY, until=DAY + 240, step=60)
    assert [link.load_bps is None for link in links[::2]] == [False, False, True, False]


def test_old_minutes_leave_their_hours_and_old_days_go(tmp_path):
    gone = [
        m._replace(subjects=[*m.subjects[:2], m.subjects[2]._replace(name="10.0.0.1")])
        for m in Customers(1).minutes(DAY, DAY + 60)
    ]
    minutes = chain(
        gone,
        Customers(1).minutes(DAY + HOUR_S, DAY + 4 * DAY_S, 60),
        Customers(1).minutes(DAY + 4 * DAY_S, DAY + 99 * HOUR_S),
    )
    sizes = write(tmp_path, minutes, history_minutes=HOUR_S, history_hours=2 * DAY_S)
    history = History(tmp_path)
    assert total(tmp_path).data_bytes == sum(
        n for start, n in sizes.items() if start >= DAY + 2 * DAY_S
    )
    periods = history.history(since=DAY + 97 * HOUR_S + 600, until=DAY + 99 * HOUR_S, step="30m")
    assert [(p.start - DAY, p.watched_s) for p in periods] == [
        (97 * HOUR_S, 3600),
        (98 * HOUR_S, 1800),
        (98.5 * HOUR_S, 1800),
    ]
    with pytest.raises(FlowrttError, match="no host"):
        total(tmp_path, host="10.0.0.1")


def test_the_limit_on_size_gives_up_detail_first(tmp_path):
    sizes = write(tmp_path, Customers(200).minutes(DAY, DAY + 8 * HOUR_S, 5))
    assert (tmp_path / FILE_NAME).stat().st_size > 1_300_000
    sizes |= write(
        tmp_path, Customers(200).minutes(DAY + 8 * HOUR_S, DAY + 10 * HOUR_S, 5), history_size="1MB"
    )
    assert (tmp_path / FILE_NAME).stat().st_size <= 10**6
    assert total(tmp_path).data_bytes == sum(sizes.values())


@pytest.mark.parametrize("step_s", [-DAY + 60, -90 * 60, -60, 40 * 365 * DAY_S])
def test_a_step_of_the_clock_and_back_loses_nothing(tmp_path, step_s):
    starts = DAY, DAY + 2 * HOUR_S + step_s, DAY + 3 * HOUR_S
    minutes = (Customers(1).minutes(start, start + 2 * HOUR_S, 10) for start in starts)
    sizes = write(tmp_path, chain(*minutes))
    assert (total(tmp_path).data_bytes, total(tmp_path).watched_s) == (
        sum(sizes.values()),
        6 * HOUR_S,
    )


WRITER = f"""
import sys
from pathlib import Path
from flowrtt.history.settings import HistorySettings
from flowrtt.history.store import Store
from flowrtt_lab.made_up_history import Customers
store = Store(Path(sys.argv[1]), HistorySettings())
store._run("PRAGMA cache_size = 1")  # so that half a transaction reaches the file
make_room = store._make_room
for n, minute in enumerate(Customers(300).minutes({DAY}, {DAY + 61 * 60}, 20)):
    store._make_room = make_room if n < 3 else lambda: (print(flush=True), input())
    store.add(minute)
"""


def test_kill_9_in_the_middle_of_a_write_loses_only_that_minute(tmp_path):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", WRITER, tmp_path], **pipes) as writer:
        assert writer.stdout.readline()
        os.kill(writer.pid, signal.SIGKILL)
    assert (tmp_path / f"{FILE_NAME}-journal").stat().st_size
    assert total(tmp_path).watched_s == HOUR_S
    write(tmp_path, Customers(300).minutes(DAY + 2 * HOUR_S, DAY + 2 * HOUR_S + 60))
    assert total(tmp_path).watched_s == HOUR_S + 60


@pytest.mark.parametrize(
    ("change", "why"),
    [
        ("PRAGMA user_version = 2", "upgrade flowrtt"),
        ("PRAGMA application_id = 7", "not a history"),
        ("UPDATE blocks SET figures = substr(figures, 1, 30)", "damaged"),
        (None, "not a history"),
    ],
)
def test_a_file_that_cannot_be_used_is_named_and_left_alone(tmp_path, change, why):
    write(tmp_path, Customers(1).minutes(DAY, DAY + 60))
    with closing(sqlite3.connect(tmp_path / FILE_NAME, isolation_level=None)) as database:
        database.execute(change) if change else (tmp_path / FILE_NAME).write_text("notes" * 900)
    before = (tmp_path / FILE_NAME).read_bytes()
    with pytest.raises(FlowrttError, match=why):
        total(tmp_path)
    assert (tmp_path / FILE_NAME).read_bytes() == before


def test_a_damaged_minute_does_not_stop_the_history(tmp_path):
    write(tmp_path, Customers(1).minutes(DAY, DAY + 120))
    with closing(sqlite3.connect(tmp_path / FILE_NAME, isolation_level=None)) as database:
        database.execute("UPDATE blocks SET figures = x'00' WHERE span = 1")
    write(tmp_path, Customers(1).minutes(DAY + HOUR_S, DAY + HOUR_S + 60))
    assert total(tmp_path).judged_minutes == 2


def test_a_folder_has_one_writer(tmp_path):
    with Store(tmp_path, HistorySettings()), pytest.raises(FlowrttError, match="another flowrtt"):
        Store(tmp_path, HistorySettings())
