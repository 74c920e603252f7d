"""The control loop, which is the same for every data plane."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from flowrtt._native import lib
from flowrtt.access.queues import DIRECTIONS, AccessQueues
from flowrtt.collector.binding import Collector
from flowrtt.dataplanes import DataPlane, Progress
from flowrtt.diagnosis.diagnoser import Diagnoser
from flowrtt.one_way.flows import OneWayFlows
from flowrtt.records import Link, Stats
from flowrtt.rows.period import GroupRows
from flowrtt.rows.report import Report
from flowrtt.settings import Settings

if TYPE_CHECKING:
    from flowrtt.aqm.manager import QueueManager
    from flowrtt.aqm.settings import AqmSettings

_POLICY_STEP_S = 0.05
_QUEUES_STEP_S = 0.1  # between samples of the access link's queues, when no policy needs them
_LONGEST_STEP_S = 1.0  # between estimates, however long the interval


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
        self._interval_us = round(settings.interval * 1e6)
        self._steps = self._estimates = math.ceil(settings.interval / _LONGEST_STEP_S)
        self.queue_manager: QueueManager | None = None
        self._access = AccessQueues(self._collector)
        if aqm:
            self.queue_manager = aqm.new_manager(plane, self._collector, self._access)
        if plane.is_live:
            step_s = _POLICY_STEP_S if aqm else _QUEUES_STEP_S
            self._steps *= math.ceil(settings.interval / self._estimates / step_s)
        self._samples_lost = 0

    def reports(self) -> Iterator[Report]:
        """Runs until the data plane ends."""
        start_us = self._plane.start(self._collector.sink)
        self.diagnoser.start(start_us)
        ended = False
        while not ended:
            # Intervals in which nothing happens are skipped.
            idle_us = max(0, self._plane.next_activity_us() - start_us)
            start_us += idle_us // self._interval_us * self._interval_us
            self._collector.start_interval(start_us)
            end_us = start_us + self._interval_us
            for step in range(1, self._steps + 1):
                deadline_us = start_us + self._interval_us * step // self._steps
                while (progress := self._advance(deadline_us)) is Progress.SINK_FULL:
                    yield self._take_report(end_us, self._plane.clock_offset_us(), False)
                ended = progress is Progress.ENDED
                if ended or step * self._estimates % self._steps == 0:
                    self.one_way.estimate(self._plane.now_us())
                if ended:
                    break
                if self.queue_manager:
                    self.queue_manager.step()
                elif self._plane.is_live:
                    self._access.step(self._plane.now_us())
            yield from self._end_interval(end_us, ended)
            start_us = end_us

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
        self.one_way.feed()
        return progress

    def _end_interval(self, end_us: int, last: bool) -> Iterator[Report]:
        if (lost := self._plane.samples_lost()) != self._samples_lost:
            self._samples_lost = lost
            self._collector.rescan()
        self.labels.take_up_changes()
        # Once, so that all the interval's records have the same time.
        now_us, offset_us = self._plane.now_us(), self._plane.clock_offset_us()
        if self._plane.is_live:
            end_us = now_us
        # Flows end before a long gap in a capture, because the gap changes its clock's offset.
        ends_flows = (
            last or self._plane.next_activity_us() - now_us > self._plane.settings.idle_timeout_us
        )
        while not self._collector.report(now_us, ends_flows):
            yield self._take_report(end_us, offset_us, ends_interval=False)
            if not last:  # a large table takes longer than the rings last
                self.one_way.catch_up()
        report = self._take_report(end_us, offset_us, ends_interval=True)
        self.diagnoser.end_interval(now_us, (now_us + offset_us) / 1e6)
        if self._plane.is_live:
            report.links = [
                replace(link, time=report.time) for link in self.links(self.settings.interval)
            ]
        # A capture is one period.
        if last or (self._plane.is_live and self.diagnoser.has_full_period()):
            report.period = self.diagnoser.groups(self.labels, recent=False)
            self.diagnoser.end_period()
        yield report

    def _take_report(self, end_us: int, offset_us: int, ends_interval: bool) -> Report:
        flows, summaries, diagnosed = self._collector.take_rows()
        return Report(
            (end_us + offset_us) / 1e6,
            flows,
            summaries,
            ends_interval,
            offset_us,
            self._plane.interfaces,
            self.diagnoser.add(flows, diagnosed),
            self.labels.groups,
        )
