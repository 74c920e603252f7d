"""One direction of the managed link: what a policy is shown of it, and what is then done."""

from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from statistics import fmean

from flowrtt.aqm.flows import MAX_FLOWS, Listed, ManagedFlows
from flowrtt.aqm.link import ManagedLink
from flowrtt.aqm.queues import RealQueues
from flowrtt.aqm.rate_check import RateCheck
from flowrtt.aqm.verdicts import LEAVE_ALONE, packed_window, write_verdict
from flowrtt.policy import FlowState, LinkState, Verdict
from flowrtt.records import Link

VERDICT_LIFE_US = 500_000
_KEPT_STEPS = 100
_WASTE_MEMORY_S = 0.3
# We cannot slow down the router's own downloads, so the LAN keeps this much whatever they take.
_LEAST_FOR_LAN = 0.5


class Direction:
    """`name` is None for the only managed link."""

    def __init__(
        self, name: str | None, link: ManagedLink, flows: ManagedFlows, queues: RealQueues | None
    ) -> None:
        self.name, self.link, self.queues, self._flows = name, link, queues, flows
        self.recent_steps: deque[LinkState] = deque(maxlen=_KEPT_STEPS)
        self._check = RateCheck(name)
        self._listed: list[Listed] = []
        self._judged: set[int] = set()
        self._wasted_bytes, self._waste_bps = 0, 0.0

    def status(self, time: float, over_s: float) -> Link:
        """With the means of the last `over_s` seconds. It is safe to call from any thread."""
        steps = list(self.recent_steps)
        steps = [step for step in steps if step.time > steps[-1].time - over_s]
        load = fmean([s.load_bps for s in steps], [s.step_s for s in steps]) if steps else 0
        queue_ms = fmean(step.queue_ms for step in steps) if steps else 0
        return Link(time, self.name, self.link.rate_bps, round(load), round(queue_ms, 3))

    def observe(self, rows: bytes) -> tuple[LinkState, list[FlowState]] | None:
        """None until the rate is known."""
        if not (link := self.link.observe()):
            return None
        link.direction = self.name
        self._listed = self._flows.observe(link, rows)
        flows = [flow.state for flow in self._listed]
        if self.queues:
            backlog = self.queues.read(link.time, link.rate_bps)
            link.has_queues = self.queues.are_installed
        if self.queues and link.has_queues:
            link.queue_ms = self.link.set_backlog(round(link.time * 1e6), backlog)
            for flow in flows:
                flow.queue_ms = self.queues.wait_ms(flow.id)
        self._check.follow(link, flows)
        self.recent_steps.append(replace(link))  # the policy may change its own
        return link, flows

    def enforce(self, verdicts: Mapping[int, Verdict], now_us: int) -> None:
        """For the flows of the last observation."""
        link, present = self.recent_steps[-1], {flow.state.id for flow in self._listed}
        gone, self._judged = self._judged - present, present
        for flow_id in (*present, *gone):
            verdict = verdicts.get(flow_id, LEAVE_ALONE) if flow_id in present else LEAVE_ALONE
            if target := self._flows.verdict_of(flow_id):
                write_verdict(target, verdict)
            # An idle flow keeps its cap: a window that it is once shown cannot be taken back.
            is_idle = flow_id in gone and len(present) < MAX_FLOWS
            if not is_idle and (cap := self._flows.cap_of(flow_id)):
                cap.bytes = packed_window(verdict)
            if flow_id in gone and (placement := self._flows.placement_of(flow_id)):
                placement.queue = placement.light_rate = 0
        if self.queues:
            self.queues.place(link, self._shaped_rate(link, self.queues), self._listed, verdicts)
        self.link.shared.verdicts_expire_us = now_us + VERDICT_LIFE_US

    def _shaped_rate(self, link: LinkState, queues: RealQueues) -> float:
        """A download has used the link even if it is then dropped, or is for the router itself."""
        if self.name != "download":
            return link.rate_bps
        shared, frame_bytes = self.link.shared, queues.shapers[0].frame_bytes
        wasted = shared.bytes - shared.forwarded_bytes + queues.drops * frame_bytes
        waste_bps, self._wasted_bytes = 8 * (wasted - self._wasted_bytes) / link.step_s, wasted
        self._waste_bps += min(1, link.step_s / _WASTE_MEMORY_S) * (waste_bps - self._waste_bps)
        return max(link.rate_bps - max(0, self._waste_bps), _LEAST_FOR_LAN * link.rate_bps)
