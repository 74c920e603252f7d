"""Cuts what the controller measures into the wall clock's minutes, and hands them to the writer."""

import logging
import threading
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from flowrtt._native import lib
from flowrtt.common.subnets import address_text
from flowrtt.controller import Controller
from flowrtt.history import answers
from flowrtt.history.calendar import MINUTE_S
from flowrtt.history.figures import FIGURES, unknown_figures
from flowrtt.history.grades import FEWEST_BYTES, count_minutes
from flowrtt.history.minute import ALL, GROUP, HOST, LinkMeans, Minute, Subject
from flowrtt.history.question import Question
from flowrtt.history.reader import opened
from flowrtt.history.settings import HistorySettings
from flowrtt.history.store import Store
from flowrtt.history.writer import Writer
from flowrtt.records import Link, Period
from flowrtt.rows.arrays import as_rows

log = logging.getLogger(__name__)

_HALF_SECOND = 0.5  # a second belongs to the minute that has its middle
_SHORTEST_S = 0.5  # a minute that was watched for less is a gap
_NEWEST_UNSAVED = 2


def _minute_of(time: float) -> int:
    return int(max(time, 0) // MINUTE_S * MINUTE_S)


class Recorder:
    def __init__(self, controller: Controller, folder: Path, writer: Writer) -> None:
        self.folder, self.writer = folder, writer
        self._controller = controller
        self._lock = threading.Lock()  # the API and the page ask for the open minute
        self._start: int | None = None
        self._watched_s = 0.0
        self._links: dict[str, list[LinkMeans]] = defaultdict(list)
        self.is_detached = self._has_warned = False
        # Naming thousands of hosts anew each time would hold up the controller.
        self._hosts: dict[bytes, Subject] = {}
        self._groups = controller.labels.groups
        controller.diagnoser.keep_minutes()
        controller.after_each_second.append(self._end_second)

    def unsaved(self) -> list[Minute]:
        """The latest minutes that are not yet in the file, up to the present second."""
        with self._lock:
            waiting, taken = self.writer.waiting(), self._take_figures()
        return [*waiting, *filter(None, [self._minute(*taken)])][-_NEWEST_UNSAVED:]

    def periods(self, question: Question) -> list[Period]:
        with opened(self.folder, self.unsaved()) as history:
            return answers.periods(history, question)

    def links(self, question: Question) -> list[Link]:
        with opened(self.folder, self.unsaved()) as history:
            return answers.links(history, question)

    def end_minute(self) -> None:
        with self._lock:
            if minute := self._minute(*self._take_figures()):
                self.writer.add(minute)
            left_out = self._controller.diagnoser.end_minute()
            self._start, self._watched_s, self._links = None, 0, defaultdict(list)
        if left_out and not self._has_warned:
            self._has_warned = True
            log.warning(
                "the history has room for %d local hosts in a minute, and leaves out the others; "
                "if those are not all your own hosts, name yours with --local",
                lib.MOST_HISTORY_HOSTS,
            )

    def _end_second(self, time: float, watched_s: float) -> None:
        links, self.is_detached = self._controller.links(), watched_s < _SHORTEST_S
        with self._lock:
            if self._start is None:
                self._start = _minute_of(time - _HALF_SECOND)
            self._watched_s += watched_s
            for link in links:
                figures = link.rate_bps, link.load_bps, link.queue_ms, link.bottleneck_queue_ms
                self._links[link.direction or ""].append(LinkMeans(watched_s, *figures))
        if _minute_of(time + _HALF_SECOND) != self._start:  # also after a step of the clock
            self.end_minute()

    def _take_figures(self) -> tuple[int | None, float, dict[str, LinkMeans], np.ndarray]:
        links = {direction: LinkMeans.of(parts) for direction, parts in self._links.items()}
        rows = as_rows(self._controller.diagnoser.minute_rows(), "history_row")
        return self._start, self._watched_s, links, rows

    def _minute(
        self, start: int | None, watched_s: float, links: dict[str, LinkMeans], rows: np.ndarray
    ) -> Minute | None:
        if start is None or (watched_s < _SHORTEST_S and not len(rows)):
            return None
        # A scan from outside reaches every address, whether or not a host has it.
        has_answered = rows["upload_bytes"] + rows["timed_bytes"] + abs(rows["lost_local"]) > 0
        rows = rows[
            (rows["is_host"] == 0) | has_answered | (rows["download_bytes"] >= FEWEST_BYTES)
        ]
        figures = unknown_figures(len(rows))
        for name in set(FIGURES.names or ()) & set(rows.dtype.names):
            figures[name] = rows[name]
        count_minutes(figures)
        return Minute(start, watched_s, list(self._subjects(rows)), figures, links)

    def _subjects(self, rows: np.ndarray) -> Iterator[Subject]:
        labels, addresses = self._controller.labels, rows["host"].copy().view("V16")[:, 0].tolist()
        if labels.groups is not self._groups or len(self._hosts) > 2 * lib.MOST_HISTORY_HOSTS:
            self._hosts, self._groups = {}, labels.groups
        hosts = self._hosts
        for is_host, number, address in zip(
            rows["is_host"].tolist(), rows["group"].tolist(), addresses, strict=True
        ):
            if is_host:
                if address not in hosts:
                    hosts[address] = Subject(HOST, address_text(address), labels.group_of(address))
                yield hosts[address]
            else:
                yield Subject(GROUP, labels.groups.names[number]) if number else Subject(ALL)


@contextmanager
def recording(
    controller: Controller, folder: Path, settings: HistorySettings
) -> Iterator[Recorder]:
    with Store(folder, settings) as store, Writer(store) as writer:
        recorder = Recorder(controller, folder, writer)
        try:
            yield recorder
        finally:
            recorder.end_minute()
