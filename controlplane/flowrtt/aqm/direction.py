"""One direction of the managed link: observing it for the policy, and enforcing the verdicts."""

from collections import deque
from dataclasses import replace
from statistics import fmean

import numpy as np

from flowrtt.access.auto_rate import AutoRate
from flowrtt.access.evidence import Step
from flowrtt.access.fixed_rate import FixedRate, download_pace, upload_pace
from flowrtt.aqm.columns import Ints, locate
from flowrtt.aqm.flow_states import flow_states
from flowrtt.aqm.flow_tables import Placements
from flowrtt.aqm.flows import MAX_FLOWS, Listed, ManagedFlows
from flowrtt.aqm.gauge import Gauge
from flowrtt.aqm.headroom import Headroom
from flowrtt.aqm.link import VIRTUAL_RATE, ManagedLink
from flowrtt.aqm.queues import RealQueues
from flowrtt.aqm.verdicts import Verdicts
from flowrtt.common.rates import FASTEST_BPS
from flowrtt.policy import FlowState, LinkState
from flowrtt.rows.arrays import Rows

# The data plane ignores verdicts that are older than this, so traffic passes if the controller
# stalls or dies. It spans several steps, so that one late step changes nothing.
VERDICT_LIFE_US = 500_000
_KEPT_STEPS = 100  # five seconds of steps, which is the longest mean that the metrics ask for
# How long a flow that is no longer listed keeps its queue. It must be less than the shaper's
# _IDLE_S, so that no flow still points to a queue when the shaper removes that queue.
_QUEUE_KEPT_S = 2
# We cannot slow down the router's own downloads. However much they take, the LAN keeps this
# fraction of the rate, so that they cannot starve it.
_LEAST_FOR_LAN = 0.5
_PACING = {"download": download_pace, "upload": upload_pace}


class Direction:
    """`name` is "download" or "upload", or None if only one link is managed.

    Until `set_rate` or `follow_rate` is called, the rate is learnt from the interface's own qdisc.
    """

    def __init__(
        self,
        name: str | None,
        link: ManagedLink,
        flows: ManagedFlows,
        gauge: Gauge,
        queues: RealQueues | None,
    ) -> None:
        self.name, self.queues = name, queues
        self._link, self._flows, self._gauge = link, flows, gauge
        self._rate: FixedRate | AutoRate | None = None
        self._steps: deque[LinkState] = deque(maxlen=_KEPT_STEPS)
        self._listed: Listed | None = None
        self._judged: Ints = np.zeros(0, np.int64)
        self._absent, self._gone_at = self._judged, np.zeros(0)  # flows that still have a queue
        self._headroom = Headroom(link.shared)

    def set_rate(self, rate_bps: float) -> None:
        """Sets a fixed rate. This method and `follow_rate` are safe to call from any thread."""
        pacing = _PACING[self.name] if self.name and self.queues else None
        self._rate = FixedRate(rate_bps, self.name or "link-rate", pacing, self._gauge.rebase)
        self._link.set_rate(rate_bps)

    def follow_rate(self, low_bps: float, high_bps: float, target_ms: float | None) -> None:
        self._rate = AutoRate(low_bps, high_bps, target_ms, self._gauge.rebase)
        self._link.set_rate(min(high_bps, FASTEST_BPS))

    @property
    def rate_bps(self) -> int | None:
        """The rate that was given, estimated or learnt from the qdisc. None while it is unknown."""
        return (round(self._rate.rate_bps or 0) or None) if self._rate else self._link.rate_bps

    @property
    def flow_count(self) -> int:
        """How many flows the last step listed."""
        return len(self._judged)

    def means(self, over_s: float) -> tuple[int, float]:
        """The mean load in bit/s and our own mean queue in ms, over the last `over_s` seconds. It
        is safe to call from any thread.
        """
        steps = list(self._steps)
        if not (steps := [step for step in steps if step.time > steps[-1].time - over_s]):
            return 0, 0
        load_bps = fmean([step.load_bps for step in steps], [step.step_s for step in steps])
        return round(load_bps), round(fmean(step.queue_ms for step in steps), 3)

    def read_queues(self, now_us: int) -> None:
        """Reads the counters of the real queues. Call it before `observe` in each step."""
        if self.queues:
            self.queues.read(now_us / 1e6, self.rate_bps or FASTEST_BPS)

    def observe(self, rows: Rows, placements: Placements | None) -> tuple[LinkState, Listed] | None:
        """What the policy is shown in this step, or None while the link's rate is unknown."""
        if not (link := self._link.observe()):
            return None
        link.direction, link.bottleneck_queue_ms = self.name, self._gauge.queue_ms()
        link.return_queue_ms = self._gauge.queue_ms(of_return=True)
        flows = self._listed = self._flows.observe(link, rows, placements)
        if self.queues and self.queues.are_installed:
            link.has_queues = True
            link.queue_ms = self._link.set_backlog(round(link.time * 1e6), self.queues.backlog)
            flows.queue_ms = self.queues.waits_ms(flows.id)
        if rate := self._rate:
            rate.follow(self._gauge.read(link, flows, self.queues))
        if isinstance(rate, AutoRate):
            # The shaper normally applies the pace. Without real queues, the policy is shown the
            # paced rate instead.
            link.rate_bps = (rate.rate_bps or FASTEST_BPS) * (1 if link.has_queues else rate.pace)
            link.bottleneck_target_ms = rate.target_ms
            self._link.set_rate(link.rate_bps / VIRTUAL_RATE)
        self._steps.append(replace(link))  # a copy, since the policy may change `link`
        return (link, flows) if self.rate_bps else None

    def states(self, link: LinkState, flows: Listed, rows: Rows) -> list[FlowState]:
        """What `observe` has returned for those rows, as objects."""
        return flow_states(flows, rows, self._flows.hosts, link.has_queues)

    def enforce(self, verdicts: Verdicts | None, now_us: int) -> None:
        """Applies the verdicts to the flows that the last call of `observe` listed. Without
        verdicts, those flows are left alone.
        """
        if (flows := self._listed) is None:
            return
        link, tables = self._steps[-1], self._flows.tables
        verdicts = Verdicts.leaving_alone(len(flows)) if verdicts is None else verdicts
        gone, self._judged = self._judged[locate(flows.id, self._judged) < 0], flows.id
        tables.write_verdicts(flows.id, verdicts)
        tables.write_caps(flows.id, verdicts.window_bytes)
        if len(gone):
            tables.write_verdicts(gone, Verdicts.leaving_alone(len(gone)))
            # An idle flow keeps its cap. Otherwise its sender would be shown a large window, and an
            # advertised window cannot be taken back.
            if len(flows) >= MAX_FLOWS:
                tables.write_caps(gone, np.zeros(len(gone)))
        self._forget_queues(link.time, flows.id, gone)
        if self.queues:
            self.queues.place(link, self._shaped_rate(link, flows, self.queues), flows, verdicts)
        self.renew_verdicts(now_us)

    def renew_verdicts(self, now_us: int) -> None:
        self._link.shared.verdicts_expire_us = now_us + VERDICT_LIFE_US

    def skip_to(self, time_us: int) -> None:
        """Accounts for a lull that lasted until then. The next step would otherwise spread the
        traffic that ended the lull over all of it, and show far too low a load.
        """
        link = self._link.skip_to(time_us)
        self._steps.append(link)
        if self._rate:
            self._rate.follow(Step(link.time, link.step_s, 0, None, 0, 0))

    def _forget_queues(self, time: float, present: Ints, gone: Ints) -> None:
        """A flow may be silent only because its packets wait, so it keeps its queue for a while."""
        if not (len(gone) or len(self._absent)):
            return
        absent = np.concatenate([self._absent, gone])
        gone_at = np.concatenate([self._gone_at, np.full(len(gone), time)])
        is_absent, is_old = locate(present, absent) < 0, time > gone_at + _QUEUE_KEPT_S
        self._absent, self._gone_at = absent[is_absent & ~is_old], gone_at[is_absent & ~is_old]
        if len(old := absent[is_absent & is_old]):
            self._flows.tables.write_placements(old, np.zeros_like(old), np.zeros(len(old)))

    def _shaped_rate(self, link: LinkState, flows: Listed, queues: RealQueues) -> float:
        rate_bps = link.rate_bps * (self._rate.pace if self._rate else 1)
        if self.name != "download":
            return rate_bps
        overflowed_bytes = queues.drops * queues.shapers[0].frame_bytes
        free_bps = self._headroom.follow(link, float(flows.load_bps.sum()), overflowed_bytes)
        return max(min(rate_bps, link.rate_bps - free_bps), _LEAST_FOR_LAN * rate_bps)
