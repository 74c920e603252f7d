"""The control loop, which is the same for every data plane."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from flowrtt._native import lib
from flowrtt.access.evidence import STEP_S
from flowrtt.access.queues import DIRECTIONS, AccessQueues
from flowrtt.collector.binding import Collector
from flowrtt.dataplanes import DataPlane, Progress
from flowrtt.dataplanes.skipped import warn_of_coarse_clock, warn_of_overflow
from flowrtt.diagnosis.diagnoser import Diagnoser
from flowrtt.one_way.flows import OneWayFlows
from flowrtt.records import Link, Stats
from flowrtt.rows.period import GroupRows
from flowrtt.rows.report import Report
from flowrtt.settings import Settings

if TYPE_CHECKING:
    from flowrtt.aqm.manager import QueueManager
    from flowrtt.aqm.settings import AqmSettings

_DOZE_US = 250_000  # a whole number of steps, and well under the life of a verdict
_QUEUES_STEP_S = 0.1  # between samples of the access link's queues, when no policy needs them


class _Clock:
    """Periods of one length on the data plane's clock. It skips those without packets."""

    def __init__(self, seconds: float, start_us: int) -> None:
        self._period_us, self.end_us = round(seconds * 1e6), start_us

    def start_next(self, activity_us: int) -> int:
        """Returns the start of the period in which the next packet comes."""
        idle_us = max(0, activity_us - self.end_us)
        start_us = self.end_us + idle_us // self._period_us * self._period_us
        self.end_us = start_us + self._period_us
        return start_us


class Controller:
    def __init__(
        self, plane: DataPlane, settings: Settings, aqm: "AqmSettings | None" = None
    ) -> None:
        self._plane, self.settings = plane, settings
        self.diagnoser = Diagnoser(settings, 2 * lib.BUCKET_WAYS * plane.settings.buckets)
        self._collector = Collector(plane, settings)
        self.labels = self._collector.labels
        poll = partial(plane.advance, 0) if plane.is_live else None
        self.one_way = OneWayFlows(self._collector.router, settings, poll)
        self.queue_manager: QueueManager | None = None
        self._access = AccessQueues(self._collector)
        if aqm:
            self.queue_manager = aqm.new_manager(plane, self._collector, self._access)
        # Each is told a second's Unix time and for how long it was watched, once the diagnoser has
        # had all its rows.
        self.after_each_second: list[Callable[[float, float], None]] = []
        self._watched_until_s = 0.0
        self._samples_lost = 0
        self._has_overflowed = False
        self._ended_diagnoses = b""  # the rows that wait for the next report

    def reports(self) -> Iterator[Report]:
        """Runs until the data plane ends. It measures in seconds, and reports in intervals."""
        plane = self._plane
        due_us = plane.start(self._collector.sink)
        self.diagnoser.start(due_us)
        self._watched_until_s = due_us / 1e6 - plane.detached_s
        second, interval = _Clock(1, due_us), _Clock(self.settings.interval, due_us)
        step = _Clock(STEP_S if self.queue_manager else _QUEUES_STEP_S, due_us)
        spans = {lib.SPAN_SECOND: second, lib.SPAN_INTERVAL: interval}
        ended = False
        while not ended:
            for span, clock in spans.items():
                if clock.end_us == due_us:
                    self._collector.start_span(span, clock.start_next(plane.next_activity_us()))
            if plane.is_live and step.end_us == due_us:
                self._plan_step(step, min(second.end_us, interval.end_us))
            due_us = min(second.end_us, interval.end_us)
            if plane.is_live:
                due_us = min(due_us, step.end_us)
            while (progress := self._advance(due_us)) is Progress.SINK_FULL:
                yield self._take_report(interval.end_us, plane.clock_offset_us())
            ended = progress is Progress.ENDED
            ends_second, ends_interval = (ended or c.end_us == due_us for c in (second, interval))
            if ends_second:
                self.one_way.feed()
                self.one_way.estimate(plane.now_us())
            if plane.is_live and step.end_us == due_us and not ended:
                self._step()
            # Read once, so that all the records of an interval have the same time.
            now_us, offset_us = plane.now_us(), plane.clock_offset_us()
            end_us = now_us if plane.is_live and ends_interval else interval.end_us
            if ends_second:
                yield from self._end_second(now_us, end_us, offset_us, ended)
            if ends_interval:
                yield from self._end_interval(now_us, end_us, offset_us, ended)
        if self._collector.has_withheld_rtts:
            warn_of_coarse_clock(plane.clock_tick_us[0])

    def stats(self) -> Stats:
        overflowed = self.queue_manager.overflowed if self.queue_manager else 0
        return replace(
            self._plane.stats(), flows_shed=self.one_way.flows_shed, overflowed=overflowed
        )

    def links(self, over_s: float = 1) -> list[Link]:
        """Each direction that is managed or whose queue is known, over at most the last 5 s."""
        now_s = self._plane.now_us() / 1e6
        time = round(now_s + self._plane.clock_offset_us() / 1e6, 6)
        managed = {d.name: d for d in self.queue_manager.directions} if self.queue_manager else {}
        queues_ms = {
            name: self._access.mean_ms(n, now_s - over_s) for n, name in enumerate(DIRECTIONS)
        }
        links = [
            Link(time, name, d.rate_bps, *d.means(over_s), queues_ms.pop(name or "", None))
            for name, d in managed.items()
        ]
        return links + [
            Link(time, name, None, None, None, ms)
            for name, ms in queues_ms.items()
            if ms is not None
        ]

    def recent(self) -> GroupRows:
        """The totals and the groups over the last 30 to 60 s."""
        return self.diagnoser.groups(self.labels, recent=True)

    def _advance(self, deadline_us: int) -> Progress:
        progress = self._plane.advance(deadline_us)
        # A capture's arrivals wait for the second to end, so that the interval cannot affect them.
        if self._plane.is_live or progress is Progress.SINK_FULL:
            self.one_way.feed()
        return progress

    def _plan_step(self, step: _Clock, report_us: int) -> None:
        """On an idle link, waking is most of the cost. So several steps may be slept through."""
        now_us = self._plane.now_us()
        if self.queue_manager and now_us < (until_us := min(report_us, step.end_us + _DOZE_US)):
            self.queue_manager.doze(until_us)
            now_us = min(self._plane.now_us(), until_us - 1)
        step.start_next(now_us)

    def _step(self) -> None:
        if self.queue_manager:
            self.queue_manager.step()
        else:
            self._access.step(self._plane.now_us())

    def _end_second(self, now_us: int, end_us: int, offset_us: int, last: bool) -> Iterator[Report]:
        if (lost := self._plane.samples_lost()) != self._samples_lost:
            self._samples_lost = lost
            self._collector.rescan()
        if (last or self._plane.is_live) and not self._has_overflowed:
            self._has_overflowed = self._plane.can_grow and warn_of_overflow(
                self._plane.counters(), self.settings.max_flows
            )
        self.labels.take_up_changes()
        # Flows end before a long gap in a capture, because the gap changes its clock's offset.
        is_gap = self._plane.next_activity_us() - now_us > self._plane.settings.idle_timeout_us
        while not self._collector.report(lib.SPAN_SECOND, now_us, last or is_gap):
            yield self._take_report(end_us, offset_us)
            if not last:  # a large table takes longer than the rings last
                self.one_way.catch_up()
        if self._collector.has_own_interval:
            self._account(self._collector.take_rows("second_rows", "flow_row"))
            self._close_accounts(now_us, offset_us)
            if is_gap:
                yield self._take_report(end_us, offset_us)

    def _end_interval(
        self, now_us: int, end_us: int, offset_us: int, last: bool
    ) -> Iterator[Report]:
        has_own_rows = self._collector.has_own_interval
        while has_own_rows and not self._collector.report(lib.SPAN_INTERVAL, now_us):
            yield self._take_report(end_us, offset_us)
            self.one_way.catch_up()
        report = self._take_report(end_us, offset_us)
        report.ends_interval = True
        if not has_own_rows:  # only now has the ledger had the second's rows
            self._close_accounts(now_us, offset_us)
        if self._plane.is_live:
            report.links = [
                replace(link, time=report.time) for link in self.links(self.settings.interval)
            ]
        # A capture is one period.
        if last or (self._plane.is_live and self.diagnoser.has_full_period()):
            report.period = self.diagnoser.groups(self.labels, recent=False)
            self.diagnoser.end_period()
        yield report

    def _close_accounts(self, now_us: int, offset_us: int) -> None:
        time = (now_us + offset_us) / 1e6
        self.diagnoser.end_interval(now_us, time)
        since_s = self._watched_until_s
        self._watched_until_s = max(since_s, now_us / 1e6 - self._plane.detached_s)
        for listener in self.after_each_second:
            listener(time, self._watched_until_s - since_s)

    def _account(self, second_rows: bytes) -> None:
        diagnosed = self._collector.take_rows("diagnosis_rows", "diagnosis_row")
        self._ended_diagnoses += self.diagnoser.add(second_rows, diagnosed)

    def _take_report(self, end_us: int, offset_us: int) -> Report:
        take = self._collector.take_rows
        flows = take("flow_rows", "flow_row")
        self._account(
            take("second_rows", "flow_row") if self._collector.has_own_interval else flows
        )
        diagnoses, self._ended_diagnoses = self._ended_diagnoses, b""
        return Report(
            time=(end_us + offset_us) / 1e6,
            flow_rows=flows,
            summary_rows=take("summary_rows", "summary_row"),
            ends_interval=False,
            clock_offset_us=offset_us,
            interfaces=self._plane.interfaces,
            diagnosis_rows=diagnoses,
            group_names=self.labels.groups,
        )
