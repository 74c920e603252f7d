"""How much of a link's rate `rtt-window` can share out when it has no real queues."""

from collections import deque
from statistics import median

from flowrtt.aqm.flow_columns import FlowColumns
from flowrtt.aqm.policies.accounts import QUEUE_STEPS
from flowrtt.aqm.policies.sharing import FRAME_BITS, FULL_LINK, MEAN_S, mice_bps
from flowrtt.policy import LinkState

# At least this fraction of the capacity is shared out, however long the queue is. A lower value
# drains a long queue sooner, but takes more from the capped flows when other traffic is the cause.
LEAST_ROOM = 0.7
# The load of the mice is the median of this many steps, which ignores bursts of up to three steps.
# With more steps, a lasting rise in that load would be noticed later.
_MICE_STEPS = 7
# The time constant that smooths the median and the link's load. It trades steady windows against
# the queue that builds until the windows have made room.
_MICE_MEMORY_S = 0.3
# On a link that is kept full, this fraction of the mice's mean load is reserved for their bursts.
# With much less the queue that bursts leave would never drain, and with more the link would idle.
_BURSTS = 0.8
# The queue counts as having emptied in a step if the link was idle for longer than this. At 0,
# noise would hide a standing queue. With a much higher value, batches would look like one.
_IDLE_MS = 0.5
# Flows that cannot be capped low enough lose packets once the queue is longer than both four times
# the target and five packets. Lower values shorten the queue at the price of more loss.
_DROP_TARGETS, _DROP_PACKETS = 4, 5
# The pressure changes in proportion to the excess queue, and by at most 1 per second, which an
# excess of 25 ms reaches. Faster changes would overshoot before the senders could respond.
_PRESSURE_MS, _MOST_PRESSURE_PER_S = 25, 1


class VirtualLink:
    """`pressure`, from 0 to 1, rises for as long as the windows fail to keep the queue short."""

    def __init__(self) -> None:
        self._mice: deque[float] = deque([0] * _MICE_STEPS, _MICE_STEPS)
        self._queues_ms: deque[float] = deque(maxlen=QUEUE_STEPS)
        self._mice_bps = self._mean_mice_bps = self._load_bps = self._queue_ms = self.pressure = 0.0

    def capacity(
        self,
        link: LinkState,
        flows: FlowColumns,
        target_ms: float,
        drain_ms: float,
        is_kept_full: bool,
    ) -> float:
        """Returns the rate to share among the listed flows. Call it once in each step."""
        weight = min(1, link.step_s / _MICE_MEMORY_S)
        # Only steady mice count. A burst, such as the start of a transfer, is over before the
        # windows could make room for it.
        self._mice.append(mice_bps(link, flows))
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
        # On a full link, bursts of mice need some room too, or their queue would never drain.
        reserved_bps = max(self._mice_bps, _BURSTS * self._mean_mice_bps * is_kept_full)
        return room * max(link.rate_bps - reserved_bps, link.rate_bps / 10)

    def _follow_pressure(self, link: LinkState, flows: FlowColumns, target_ms: float) -> None:
        queue_ms = link.queue_ms
        is_timed = (flows.latest_rtt_ms > 0) & (flows.min_rtt_ms > 0)
        rises = (flows.latest_rtt_ms - flows.min_rtt_ms)[is_timed]
        # The virtual queue drains a little more slowly than the link, so on a full link it grows
        # longer than the real queue. The rise in the RTTs shows the real queue.
        if len(rises) and self._load_bps < FULL_LINK * link.rate_bps:
            queue_ms = min(queue_ms, float(rises.max()))
        allowed_ms = max(
            _DROP_TARGETS * target_ms, _DROP_PACKETS * 1000 * FRAME_BITS / link.rate_bps
        )
        per_s = min(max((queue_ms - allowed_ms) / _PRESSURE_MS, -1), 1) * _MOST_PRESSURE_PER_S
        self.pressure = min(max(self.pressure + per_s * link.step_s, 0), 1)
