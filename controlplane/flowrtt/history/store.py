"""Writing the history: adding a minute, adding up finished hours and days, and making room."""

import fcntl
import math
import os
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Self

import numpy as np

from flowrtt.errors import FlowrttError
from flowrtt.history.calendar import DAY_S, MINUTE_S, day_of, hour_of
from flowrtt.history.database import DAY, HOUR, MINUTE, connect, explaining_errors
from flowrtt.history.figures import by_key
from flowrtt.history.minute import LinkMeans, Minute
from flowrtt.history.packing import EVERY_SUBJECT, SUBJECTS_IN_BLOCK, blocks_of, is_sound, unpacked
from flowrtt.history.settings import HistorySettings

# When the file is too large, a level loses its oldest spans until it has only this many. The order
# gives up detail before it gives up any time altogether.
_SACRIFICES = (MINUTE, 1440), (HOUR, 7 * 24), (DAY, 31), (MINUTE, 0), (HOUR, 0), (DAY, 0)
_MOST_FREE_SHARE = 0.1  # of the file's pages; they are reused, so a few may as well stay


class Store:
    """Only one can be open on a folder. Each minute is added in one transaction."""

    def __init__(self, folder: Path, settings: HistorySettings) -> None:
        self._folder, self._settings = folder, settings
        with ExitStack() as resources:
            resources.callback(os.close, _locked(folder))
            self._database = resources.enter_context(closing(connect(folder, for_writing=True)))
            self._resources = resources.pop_all()
        self._run = self._database.execute

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    def add(self, minute: Minute) -> None:
        """If it raises FlowrttError, the file is as it was."""
        with explaining_errors(self._folder), self._database:
            self._run("BEGIN IMMEDIATE")
            self._add_minute(minute)
            self._add_up(MINUTE, hour_of, minute.start)
            self._add_up(HOUR, day_of, minute.start)
            self._make_room()

    def _number(self, query: str, *values: object) -> int:
        return int(self._run(query, values).fetchone()[0] or 0)

    def _add_span(self, level: int, start: int, stop: int, watched_s: float) -> int:
        values = level, start, stop, watched_s, level > MINUTE
        return (
            self._run("INSERT INTO spans VALUES (NULL, ?, ?, ?, ?, ?, NULL)", values).lastrowid or 0
        )

    def _add_figures(
        self, span: int, blocks: Mapping[int, bytes], links: Mapping[str, LinkMeans]
    ) -> None:
        add = self._database.executemany
        add("INSERT INTO blocks VALUES (?, ?, ?)", ((span, *block) for block in blocks.items()))
        rows = ((span, direction, *means) for direction, means in links.items())
        add("INSERT INTO links VALUES (?, ?, ?, ?, ?, ?, ?)", rows)

    def _add_minute(self, minute: Minute) -> None:
        span = self._add_span(MINUTE, minute.start, minute.start + MINUTE_S, minute.watched_s)
        self._database.executemany(
            "INSERT INTO subjects VALUES (NULL, ?, ?, ?, ?) ON CONFLICT (kind, name) "
            "DO UPDATE SET group_name = excluded.group_name, last_span = excluded.last_span",
            ((*subject, span) for subject in minute.subjects),
        )
        found = self._run("SELECT kind, name, id FROM subjects WHERE last_span = ?", (span,))
        ids = {(kind, name): number for kind, name, number in found}
        subjects = np.array([ids[subject[:2]] for subject in minute.subjects], np.int64)
        self._add_figures(span, blocks_of(subjects, minute.figures), minute.links)

    def _add_up(self, level: int, bounds_of: Callable[[int], tuple[int, int]], now: int) -> None:
        """Gives a parent to the spans of this level whose hour or day is not the present one."""
        families = defaultdict(list)
        query = "SELECT id, start, stop, watched_s FROM spans WHERE parent IS NULL AND +level = ?"
        for child in self._run(query, (level,)).fetchall():
            families[bounds_of(child[1])].append(child)
        families.pop(bounds_of(now), None)
        for (start, stop), children in families.items():
            ids, _, stops, watched = zip(*children, strict=True)
            self._add_parent(self._add_span(level + 1, start, max(stop, *stops), sum(watched)), ids)

    def _add_parent(self, parent: int, children: Sequence[int]) -> None:
        update = self._database.executemany
        update("UPDATE spans SET parent = ? WHERE id = ?", ((parent, n) for n in children))
        of_children = "WHERE span IN (SELECT id FROM spans WHERE parent = ?)"
        blocks: dict[int, bytes] = {}
        numbers = self._run(f"SELECT DISTINCT number FROM blocks {of_children}", (parent,))
        for (number,) in numbers.fetchall():
            found = self._run(
                f"SELECT figures FROM blocks {of_children} AND number = ?", (parent, number)
            )
            # A damaged block is left out, since it would otherwise stop all further writing.
            _, subjects, figures = unpacked(
                [block for (block,) in found if is_sound(block)], EVERY_SUBJECT
            )
            ids, sums = by_key(figures, number * SUBJECTS_IN_BLOCK + subjects.astype(np.int64))
            blocks |= blocks_of(ids, sums)
            update(
                "UPDATE subjects SET last_span = ? WHERE id = ?",
                ((parent, n) for n in ids.tolist()),
            )
        links = defaultdict(list)
        for _, direction, *means in self._run(f"SELECT * FROM links {of_children}", (parent,)):
            links[direction].append(LinkMeans(*means))
        self._add_figures(parent, blocks, {d: LinkMeans.of(parts) for d, parts in links.items()})

    def _make_room(self) -> None:
        """Age is counted in the minutes and days that were recorded, and "oldest" means recorded
        first. So no step of the clock can make the whole history look out of date.
        """
        changes = self._database.total_changes
        while self._delete_oldest(MINUTE, math.ceil(self._settings.history_minutes / MINUTE_S)):
            pass
        while self._delete_oldest(DAY, math.ceil(self._settings.history_hours / DAY_S)):
            pass
        for level, kept in _SACRIFICES:
            while self._is_too_large() and self._delete_oldest(level, kept):
                pass
        if self._database.total_changes == changes:
            return
        self._run("DELETE FROM subjects WHERE last_span < (SELECT min(id) FROM spans)")
        pages, free = self._number("PRAGMA page_count"), self._number("PRAGMA freelist_count")
        most_pages = self._settings.most_bytes // self._number("PRAGMA page_size")
        # Python takes only one step of a statement that has no columns, and a step frees one page.
        for _ in range(min(free, max(pages - most_pages, free - int(_MOST_FREE_SHARE * pages)))):
            self._run("PRAGMA incremental_vacuum(1)")

    def _is_too_large(self) -> bool:
        used = self._number("PRAGMA page_count") - self._number("PRAGMA freelist_count")
        return used * self._number("PRAGMA page_size") > self._settings.most_bytes

    def _delete_oldest(self, level: int, kept: int) -> bool:
        """A day, or all the children of one parent, if at least `kept` of the level remain."""
        count = self._number("SELECT count(*) FROM spans WHERE level = ?", level)
        if count <= kept:
            return False
        if level == DAY:
            day = self._number("SELECT min(id) FROM spans WHERE level = ?", level)
            self._delete_children(day)
            self._delete("id", day)
            return True
        parent = self._number("SELECT min(parent) FROM spans WHERE level = ?", level)
        if (
            not parent
            or count - self._number("SELECT count(*) FROM spans WHERE parent = ?", parent) < kept
        ):
            return False
        self._delete_children(parent)
        return True

    def _delete_children(self, parent: int) -> None:
        query = "SELECT id FROM spans WHERE parent = ? AND has_children"
        for (child,) in self._run(query, (parent,)).fetchall():
            self._delete_children(child)
        self._delete("parent", parent)
        self._run("UPDATE spans SET has_children = 0 WHERE id = ?", (parent,))

    def _delete(self, column: str, value: int) -> None:
        chosen = f"FROM spans WHERE {column} = ?"
        for table in ("blocks", "links"):
            self._run(f"DELETE FROM {table} WHERE span IN (SELECT id {chosen})", (value,))
        self._run(f"DELETE {chosen}", (value,))


def _locked(folder: Path) -> int:
    """A descriptor of the folder. Locking the folder itself needs no room on the disk."""
    try:
        folder.mkdir(0o750, parents=True, exist_ok=True)
        descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    except OSError as error:
        why = "it is not a folder" if isinstance(error, FileExistsError) else error.strerror
        raise FlowrttError(
            f"cannot keep the history in {folder}: {why}; choose another --history"
        ) from None
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        os.close(descriptor)
        raise FlowrttError(
            f"another flowrtt keeps its history in {folder}; choose another --history"
        ) from None
    return descriptor
