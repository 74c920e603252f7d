"""The control loop, which is the same for every data plane."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from flowrtt._native import lib
from flowrtt.collector.binding import Collector
from flowrtt.collector.group_rows import GroupRows
from flowrtt.collector.rows import Report
from flowrtt.dataplanes import DataPlane, Progress
from flowrtt.diagnosis.diagnoser import Diagnoser
from flowrtt.one_way.flows import OneWayFlows
from flowrtt.records import Stats
from flowrtt.settings import Settings

if TYPE_CHECKING:
    from flowrtt.aqm.manager import QueueManager
    from flowrtt.aqm.settings import AqmSettings

_POLICY_STEP_S = 0.05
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
        self.one_way = OneWayFlows(self._collector, settings, poll)
        self._interval_us = round(settings.interval * 1e6)
        self._steps = self._estimates = math.ceil(settings.interval / _LONGEST_STEP_S)
        self.queue_manager: QueueManager | None = None
        if aqm:
            self.queue_manager = aqm.new_manager(plane, self._collector)
            self._steps *= math.ceil(settings.interval / self._estimates / _POLICY_STEP_S)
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
            yield from self._end_interval(end_us, ended)
            start_us = end_us

    def stats(self) -> Stats:
        overflowed = self.queue_manager.overflowed if self.queue_manager else 0
        return replace(
            self._plane.stats(), flows_shed=self.one_way.flows_shed, overflowed=overflowed
        )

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
