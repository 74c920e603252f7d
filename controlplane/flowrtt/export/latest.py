"""The controller's latest results, posted for the API and the metrics to read in their threads.

Posting never waits for a reader.
"""

import threading
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace

from flowrtt.export.histograms import RttHistograms
from flowrtt.export.kept_rows import KeptRows
from flowrtt.rows.arrays import as_rows
from flowrtt.rows.report import Report
from flowrtt.settings import Settings

# The limits on the rows of each kind that are kept for one interval. Past its limit, KeptRows keeps
# only elephants, up to twice the limit.
_USUAL_ROWS, _MOST_ROWS = 65_536, 200_000
_KEPT_INTERVALS = 8
_KEPT_BYTES = 16 << 20  # above this size, only the latest interval is kept
# The size limit until a client watches, since only a watching client reads earlier intervals.
_UNWATCHED_BYTES = 1 << 20


@dataclass(frozen=True)
class _Interval:
    rest: Report  # the report without its rows
    flows: KeptRows
    summaries: KeptRows

    @property
    def size(self) -> int:
        return self.flows.size + self.summaries.size

    def report(self) -> Report:
        flows, summaries = self.flows.unpacked(), self.summaries.unpacked()
        return replace(self.rest, flow_rows=flows, summary_rows=summaries)


class LatestResults:
    def __init__(self, settings: Settings) -> None:
        self.histograms = RttHistograms(settings)
        self._most_flows = min(max(_USUAL_ROWS, 2 * settings.max_flows), _MOST_ROWS)
        self.intervals_lost = 0  # intervals that slow clients missed
        self.rows_dropped = 0
        self.ipfix_records_lost = 0
        self.history_minutes_lost: Callable[[], int] = lambda: 0
        self.closed = self.is_watched = False
        self._open = self._new_rows()
        self._intervals = deque([_Interval(Report(0, b"", b"", True, 0, {}), *self._new_rows())])
        self._latest_number = 0
        self._changed = threading.Condition()

    def post(self, report: Report) -> None:
        self.histograms.add(as_rows(report.flow_rows), report.interfaces, report.time)
        parts = report.flow_rows, report.summary_rows
        for rows, packed in zip(self._open, parts, strict=True):
            self.rows_dropped += rows.add(packed)
        if not report.ends_interval:
            return
        rest = replace(report, flow_rows=b"", summary_rows=b"", diagnosis_rows=b"", period=None)
        interval, self._open = _Interval(rest, *self._open), self._new_rows()
        with self._changed:
            self._intervals.append(interval)
            self._latest_number += 1
            while self._keeps_too_much():
                self._intervals.popleft()
            self._changed.notify_all()

    def close(self) -> None:
        with self._changed:
            self.closed = True
            self._changed.notify_all()

    def last_interval(self) -> tuple[int, Report]:
        with self._changed:
            number, interval = self._latest_number, self._intervals[-1]
        return number, interval.report()

    def last_intervals(self) -> list[Report]:
        """The latest one, after as many earlier ones as are kept without a watcher."""
        with self._changed:
            kept = list(self._intervals)
        while len(kept) > 1 and sum(interval.size for interval in kept) > _UNWATCHED_BYTES:
            del kept[0]
        return [interval.report() for interval in kept]

    def after(self, number: int, timeout_s: float) -> tuple[int, Report] | None:
        """The oldest kept interval after interval `number`, or None if none comes in time."""
        with self._changed:
            self._changed.wait_for(lambda: self._latest_number > number or self.closed, timeout_s)
            if self._latest_number == number:
                return None
            from_end = min(self._latest_number - number, len(self._intervals))
            found = self._latest_number - from_end + 1
            self.intervals_lost += found - number - 1
            interval = self._intervals[-from_end]
        return found, interval.report()

    def _new_rows(self) -> tuple[KeptRows, KeptRows]:
        return KeptRows("flow_row", self._most_flows), KeptRows("summary_row", _USUAL_ROWS)

    def _keeps_too_much(self) -> bool:
        size = sum(interval.size for interval in self._intervals)
        room = _KEPT_BYTES if self.is_watched else _UNWATCHED_BYTES
        return len(self._intervals) > (1 if size > room else _KEPT_INTERVALS)
