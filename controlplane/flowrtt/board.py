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

_KINDS = "flow_row", "summary_row", "diagnosis_row"
_MOST_ROWS = 200_000  # in an interval; past that only elephants, up to twice as many
_KEPT_INTERVALS = 8
_KEPT_BYTES = 16 << 20  # beyond the latest interval


class Board:
    def __init__(self, subnets: Subnets) -> None:
        self.histograms = RttHistograms(subnets)
        self.intervals_lost = 0  # by slow clients
        self.rows_dropped = 0
        self.closed = False
        self._open = {kind: bytearray() for kind in _KINDS}
        self._intervals: deque[Report] = deque([Report(0, b"", b"", True, 0, {})])
        self._latest_number = 0
        self._changed = threading.Condition()

    def post(self, report: Report) -> None:
        self.histograms.add(as_rows(report.flow_rows), report.interfaces)
        parts = report.flow_rows, report.summary_rows, report.diagnosis_rows
        for kind, rows in zip(_KINDS, parts, strict=True):
            self._keep(kind, rows)
        if not report.ends_interval:
            return
        flows, summaries, diagnosed = self._open.values()
        self._open = {kind: bytearray() for kind in _KINDS}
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

    def _keep(self, kind: str, packed: bytes | bytearray) -> None:
        if (count := len(self._open[kind]) // unpacker(kind).size) >= _MOST_ROWS:
            rows = as_rows(packed, kind)
            has_room = kind != "diagnosis_row" and count < 2 * _MOST_ROWS
            kept = rows[rows["elephant"] > 0] if has_room else rows[:0]
            self.rows_dropped += len(rows) - len(kept)
            packed = kept.tobytes()
        self._open[kind] += packed

    def _older_bytes(self) -> int:
        return sum(len(r.flow_rows) + len(r.summary_rows) for r in list(self._intervals)[:-1])
