"""Reading the history: the sums of chosen subjects in each step of some time."""

import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from sqlite3 import Connection
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowrtt.common.ordering import ordered
from flowrtt.errors import FlowrttError
from flowrtt.history.calendar import MINUTE_S
from flowrtt.history.database import FILE_NAME, MINUTE, connect, explaining_errors
from flowrtt.history.figures import Figures, Indices, Numbers, by_key, unknown_figures
from flowrtt.history.minute import LinkMeans, Minute, Subject
from flowrtt.history.packing import SUBJECTS_IN_BLOCK, blocks_of, unpacked

_SPAN = np.dtype(
    [
        *((name, "i8") for name in ("id", "start", "stop", "has_children", "parent")),
        ("watched_s", "f8"),
    ]
)
_BLOCKS_AT_ONCE = 1024  # a step is never split, so this bounds the memory only roughly


class Steps(NamedTuple):
    """Some time, cut into steps, and the fewest spans that cover those."""

    edges: NDArray[np.int64]  # one more than there are steps
    watched_s: Numbers  # in each step
    spans: dict[int, int]  # the step of each span, in the order of the steps


class Sums(NamedTuple):
    """A row for each subject in each step in which it had traffic."""

    steps: Indices
    subjects: Indices  # indices into the subjects that were asked for
    figures: Figures


def _snapped(edges: Sequence[int], leaves: NDArray[np.void]) -> NDArray[np.int64]:
    """A span whose children are gone cannot be cut, so an edge inside it moves to its start. The
    last edge moves to its end.
    """
    moved = np.array(edges, np.int64)
    for start, stop in leaves[leaves["stop"] - leaves["start"] > MINUTE_S][
        ["start", "stop"]
    ].tolist():
        moved[np.searchsorted(moved, start, "right") : np.searchsorted(moved, stop)] = start
        if start < edges[-1] < stop:
            moved[-1] = stop
    return np.unique(moved)


class History:
    """A view of the file at one moment, with the minutes that have yet to be written to it."""

    def __init__(self, database: Connection, unsaved: Sequence[Minute]) -> None:
        self._run = database.execute
        saved = "SELECT 1 FROM spans WHERE level = ? AND start = ? AND watched_s >= ?"
        fresh = [m for m in unsaved if not self._run(saved, (MINUTE, *m[:2])).fetchone()]
        self._unsaved = {-1 - n: minute for n, minute in enumerate(fresh)}  # by a made-up span id

    def extent(self) -> tuple[int, int] | None:
        """When the history starts and ends, unless it is empty."""
        found = self._run(
            "SELECT min(start), max(stop) FROM spans WHERE NOT has_children"
        ).fetchall()
        found += [(minute.start, minute.start + MINUTE_S) for minute in self._unsaved.values()]
        times = [time for pair in found for time in pair if time is not None]
        return (min(times), max(times)) if times else None

    def subjects(self, kind: str) -> list[Subject]:
        found = self._run("SELECT kind, name, group_name FROM subjects WHERE kind = ?", (kind,))
        by_name = {row[1]: Subject(*row) for row in found}
        for minute in self._unsaved.values():
            by_name |= {
                subject.name: subject for subject in minute.subjects if subject.kind == kind
            }
        return ordered(by_name.values(), lambda subject: subject.name, descending=False)

    def steps(self, edges: Sequence[int]) -> Steps:
        spans = self._spans(edges[0], edges[-1])
        snapped = _snapped(edges, spans[spans["has_children"] == 0])
        if (snapped[0], snapped[-1]) != (edges[0], edges[-1]):
            spans = self._spans(int(snapped[0]), int(snapped[-1]))
        first, middle, last = (
            np.searchsorted(snapped, time, "right") - 1
            for time in (spans["start"], (spans["start"] + spans["stop"]) // 2, spans["stop"] - 1)
        )
        is_whole = (first == last) | (spans["has_children"] == 0)
        # The children of a span that lies within one step do too, so the parent stands for them.
        is_used = is_whole & ~np.isin(spans["parent"], spans["id"][is_whole])
        is_used &= (middle >= 0) & (middle < len(snapped) - 1)
        order = np.flatnonzero(is_used)[np.argsort(middle[is_used], kind="stable")]
        watched_s = np.bincount(middle[order], spans["watched_s"][order], len(snapped) - 1)
        by_span = dict(zip(spans["id"][order].tolist(), middle[order].tolist(), strict=True))
        return Steps(snapped, watched_s.astype(np.float64), by_span)

    def sums(self, steps: Steps, subjects: Sequence[Subject]) -> Sums:
        ids = self._ids(subjects)
        unsaved = self._unsaved_blocks(subjects, ids)
        parts = [Sums(np.empty(0, np.intp), np.empty(0, np.intp), unknown_figures(0))]
        for number in np.unique(ids // SUBJECTS_IN_BLOCK).tolist():
            own = np.flatnonzero(ids // SUBJECTS_IN_BLOCK == number)
            places = np.full(SUBJECTS_IN_BLOCK, -1)
            places[ids[own] % SUBJECTS_IN_BLOCK] = own
            for blocks, their_steps in self._blocks(steps, number, unsaved):
                numbers, found, figures = unpacked(blocks, places >= 0)
                keys = np.array(their_steps)[numbers] * len(subjects) + places[found]
                keys, sums = by_key(figures, keys)
                parts.append(Sums(keys // len(subjects), keys % len(subjects), sums))
        return Sums(*map(np.concatenate, zip(*parts, strict=True)))

    def links(self, steps: Steps) -> dict[tuple[int, str], LinkMeans]:
        """By step and direction."""
        parts = defaultdict(list)
        for span, step in steps.spans.items():
            for _, direction, *means in self._run("SELECT * FROM links WHERE span = ?", (span,)):
                parts[step, direction].append(LinkMeans(*means))
            for direction, own in self._unsaved[span].links.items() if span < 0 else ():
                parts[step, direction].append(own)
        return {key: LinkMeans.of(parts[key]) for key in sorted(parts)}

    def _spans(self, since: int, until: int) -> NDArray[np.void]:
        found = self._run(
            "SELECT id, start, stop, has_children, coalesce(parent, 0), watched_s FROM spans "
            "WHERE stop > ? AND start < ?",
            (since, until),
        ).fetchall()
        found += [
            (n, m.start, m.start + MINUTE_S, 0, 0, m.watched_s) for n, m in self._unsaved.items()
        ]
        return np.array(found, _SPAN)

    def _ids(self, subjects: Sequence[Subject]) -> NDArray[np.int64]:
        """A subject that is not yet in the file gets a number that is free."""
        (free,) = self._run("SELECT coalesce(max(id), 0) + 1 FROM subjects").fetchone()
        query = "SELECT id FROM subjects WHERE kind = ? AND name = ?"
        found = (self._run(query, subject[:2]).fetchone() for subject in subjects)
        return np.array([row[0] if row else free + n for n, row in enumerate(found)], np.int64)

    def _unsaved_blocks(
        self, subjects: Sequence[Subject], ids: NDArray[np.int64]
    ) -> dict[int, dict[int, bytes]]:
        by_name = {subject[:2]: n for subject, n in zip(subjects, ids.tolist(), strict=True)}
        blocks = {}
        for span, minute in self._unsaved.items():
            own = np.array([by_name.get(subject[:2], -1) for subject in minute.subjects], np.int64)
            blocks[span] = blocks_of(own[own >= 0], minute.figures[own >= 0])
        return blocks

    def _blocks(
        self, steps: Steps, number: int, unsaved: dict[int, dict[int, bytes]]
    ) -> Iterator[tuple[list[bytes], list[int]]]:
        """Batches of the spans' blocks with this number, and the step of each."""
        blocks: list[bytes] = []
        their_steps: list[int] = []
        query = "SELECT figures FROM blocks WHERE span = ? AND number = ?"
        for span, step in steps.spans.items():
            if len(blocks) >= _BLOCKS_AT_ONCE and step != their_steps[-1]:
                yield blocks, their_steps
                blocks, their_steps = [], []
            found = (
                [unsaved[span].get(number)]
                if span < 0
                else self._run(query, (span, number)).fetchone()
            )
            if found and found[0]:
                blocks.append(found[0])
                their_steps.append(step)
        if blocks:
            yield blocks, their_steps


@contextmanager
def opened(folder: str | Path, unsaved: Sequence[Minute] = ()) -> Iterator[History]:
    """The writer waits while this is open, so read all that is needed and then close it."""
    folder = Path(folder)
    folder = folder.parent if folder.name == FILE_NAME else folder
    if not os.path.exists(folder / FILE_NAME):
        if os.path.isdir(folder) and not os.access(folder, os.X_OK):
            raise FlowrttError(f"you may not read {folder}; use sudo, or join its group")
        raise FlowrttError(f"{folder} has no history; name the folder that --history was given")
    with closing(connect(folder)) as database, explaining_errors(folder):
        database.execute("BEGIN")
        yield History(database, unsaved)
