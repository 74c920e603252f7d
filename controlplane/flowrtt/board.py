"""The controller's latest results, posted for the API and the metrics to read in their threads.

Posting never waits for a reader.
"""

import threading
from collections import deque
from dataclasses import replace

from flowrtt.histograms import RttHistograms
from flowrtt.rows import Report
from flowrtt.selection import as_rows
from flowrtt.structs import unpacker
from flowrtt.subnets import Subnets

_KEPT_INTERVALS = 8
_KEPT_BYTES = 16 << 20  # beyond the latest interval


class Board:
    def __init__(self, subnets: Subnets, max_flows: int) -> None:
        self.histograms = RttHistograms(subnets)
        self.intervals_lost = 0  # by slow clients
        self.rows_dropped = 0
        self.closed = False
        # Both directions of a full table. Only a flood of evictions makes more rows than that.
        self._room = {
            kind: 3 * max_flows * unpacker(kind).size
            for kind in ("flow_row", "summary_row", "diagnosis_row")
        }
        self._open = {kind: bytearray() for kind in self._room}
        self._intervals: deque[Report] = deque([Report(0, b"", b"", True, 0, {})])
        self._latest_number = 0
        self._changed = threading.Condition()

    def post(self, report: Report) -> None:
        self.histograms.add(as_rows(report.flow_rows), report.interfaces)
        parts = report.flow_rows, report.summary_rows, report.diagnosis_rows
        for kind, rows in zip(self._room, parts, strict=True):
            if len(self._open[kind]) < self._room[kind]:
                self._open[kind] += rows
            else:
                self.rows_dropped += len(rows) // unpacker(kind).size
        if not report.ends_interval:
            return
        flows, summaries, diagnosed = self._open.values()
        self._open = {kind: bytearray() for kind in self._room}
        with self._changed:
            self._intervals.append(
                replace(report, flow_rows=flows, summary_rows=summaries, diagnosis_rows=diagnosed)
            )
            self._latest_number += 1
            while len(self._intervals) > _KEPT_INTERVALS or self._older_bytes() > _KEPT_BYTES:
                self._intervals.popleft()
            self._changed.notify_all()

    def close(self) -> None:
        with self._changed:
            self.closed = True
            self._changed.notify_all()

    def latest(self) -> tuple[int, Report]:
        with self._changed:
            return self._latest_number, self._intervals[-1]

    def after(self, number: int, timeout_s: float) -> tuple[int, Report] | None:
        """The oldest interval still kept that came after that one."""
        with self._changed:
            self._changed.wait_for(lambda: self._latest_number > number or self.closed, timeout_s)
            if self._latest_number == number:
                return None
            from_end = min(self._latest_number - number, len(self._intervals))
            found = self._latest_number - from_end + 1
            self.intervals_lost += found - number - 1
            return found, self._intervals[-from_end]

    def _older_bytes(self) -> int:
        return sum(len(r.flow_rows) + len(r.summary_rows) for r in list(self._intervals)[:-1])
