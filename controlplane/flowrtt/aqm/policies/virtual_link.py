"""How much `rtt-window` can hand out of a link where it has no real queue of its own."""

from collections import deque
from collections.abc import Sequence
from statistics import median

from flowrtt.aqm.policies.accounts import QUEUE_STEPS
from flowrtt.aqm.policies.sharing import FRAME_BITS, MEAN_S, clamped
from flowrtt.policy import FlowState, LinkState

LEAST_ROOM = 0.7  # of the capacity, however long the queue
_MICE_STEPS, _MICE_MEMORY_S = 7, 0.3
_BURSTS = 0.8  # of their mean rate
_IDLE_MS = 0.5  # the link has been idle in a step if it has more than this to spare
# Flows that cannot be capped low enough are dropped from a queue of four targets, or five packets.
_DROP_TARGETS, _DROP_PACKETS = 4, 5
_PRESSURE_MS, _MOST_PRESSURE_PER_S = 25, 1  # a queue so much too long adds that much in a second
_FULL_LINK = 1.025  # of the virtual rate: with more, the bottleneck is faster than we were told


class VirtualLink:
    """`pressure`, from 0 to 1, rises for as long as the windows fail to keep the queue short."""

    def __init__(self) -> None:
        self._mice: deque[float] = deque([0] * _MICE_STEPS, _MICE_STEPS)
        self._queues_ms: deque[float] = deque(maxlen=QUEUE_STEPS)
        self._mice_bps = self._mean_mice_bps = self._load_bps = self._queue_ms = self.pressure = 0.0

    def capacity(
        self,
        link: LinkState,
        flows: Sequence[FlowState],
        target_ms: float,
        drain_ms: float,
        is_kept_full: bool,
    ) -> float:
        """To be called once in each step."""
        weight = min(1, link.step_s / _MICE_MEMORY_S)
        # Only steady mice count. A burst, such as the start of a transfer, is over before the
        # windows could make room for it.
        self._mice.append(max(0, link.load_bps - sum(flow.load_bps for flow in flows)))
        self._mice_bps += weight * (median(self._mice) - self._mice_bps)
        self._mean_mice_bps += min(1, link.step_s / MEAN_S) * (self._mice[-1] - self._mean_mice_bps)
        self._load_bps += weight * (link.load_bps - self._load_bps)
        # On a link that sends in batches the queue is long at most instants, but keeps emptying.
        spare_ms = 1000 * link.step_s * (1 - link.load_bps / link.rate_bps)
        has_emptied = spare_ms - self._queue_ms + link.queue_ms > _IDLE_MS
        self._queues_ms.append(0 if has_emptied else link.queue_ms)
        self._queue_ms = link.queue_ms
        self._follow_pressure(link, flows, target_ms)
        room = max(LEAST_ROOM, 1 - (min(self._queues_ms) - target_ms) / drain_ms)
        # On a link that is kept full, bursts need some room too, or their queue would never drain.
        mice_bps = max(self._mice_bps, _BURSTS * self._mean_mice_bps * is_kept_full)
        return room * max(link.rate_bps - mice_bps, link.rate_bps / 10)

    def _follow_pressure(
        self, link: LinkState, flows: Sequence[FlowState], target_ms: float
    ) -> None:
        queue_ms = link.queue_ms
        rises = [f.latest_rtt_ms - f.min_rtt_ms for f in flows if f.latest_rtt_ms and f.min_rtt_ms]
        # The virtual queue outgrows the real one on a link that stays full, which the RTTs show.
        if rises and self._load_bps < _FULL_LINK * link.rate_bps:
            queue_ms = min(queue_ms, max(rises))
        allowed_ms = max(
            _DROP_TARGETS * target_ms, _DROP_PACKETS * 1000 * FRAME_BITS / link.rate_bps
        )
        per_s = clamped((queue_ms - allowed_ms) / _PRESSURE_MS, -1, 1) * _MOST_PRESSURE_PER_S
        self.pressure = clamped(self.pressure + per_s * link.step_s, 0, 1)
