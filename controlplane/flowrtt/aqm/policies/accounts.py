"""What `rtt-window` remembers of each flow: its rates, its RTT and whether it wants more."""

from collections import deque
from dataclasses import dataclass, field
from math import inf
from typing import Self

from flowrtt.aqm.policies.baselines import rtt_ms
from flowrtt.aqm.policies.sharing import MEAN_S, PAYLOAD_SHARE, Policer
from flowrtt.policy import FlowState, LinkState

SEGMENT_BYTES = 1448  # the payload of a full TCP segment with timestamps, at an MTU of 1,500
# A queue is a standing queue if it lasts for this many steps (0.3 s). With fewer steps every burst
# would shrink the windows, and with more a real queue would be drained late.
QUEUE_STEPS = 6
# The base RTT is taken from the samples of this many steps, so it follows a route change in a
# second. With fewer steps, a passing queue would be taken for part of the path.
_BASE_STEPS = 20
# Smaller delays are taken for noise, both in a change of the base RTT and in the wait in a real
# queue. A lower value would pass jitter on to the windows, and a higher one would make the windows
# slow to follow a real route change.
_NOISE_MS = 5
# The time constant with which the base RTT follows a change that is taken for noise. It trades
# steady windows against the time for which a small error remains.
_CALM_S = 4
# Without TCP timestamps, the leg to the sender is timed only in the handshake, and the RTT's
# confidence is at most this value. It must match HELD in collector/state.h.
_HELD_CONFIDENCE = 0.7
# Such a flow's true RTT may be longer than measured by up to this much, as when its ACKs wait in a
# full uplink. With a much lower value, its window could not grow enough to reach its share.
_UNSEEN_MS = 600
# A window makes up for at most this much of the queue that the flow's ACKs wait in. Making up for a
# long return queue would only put more ACKs into it, and making up for none would cost throughput.
_RETURN_MS = 10
# A flow with this fraction of its window in flight is limited by the window, and would take more.
# Near 1, noise would make busy flows look satisfied. With a much lower value, flows that are
# limited by their application would hold on to shares that they do not use.
_FILLS = 0.75
# A flow that has been silent for this many RTTs has nothing to send, and its share goes to the
# others. The value must be above 1, since a busy flow may pause for an RTT between two flights.
_IDLE_RTTS = 1.5


@dataclass(slots=True)
class Account:
    """The state of one flow. All rates include headers."""

    recent_bps: float  # over about an RTT
    mean_bps: float
    age_s: float = 0
    seen_at: float = 0
    silent_s: float = 0
    rtts_ms: deque[float] = field(default_factory=lambda: deque(maxlen=_BASE_STEPS))
    queues_ms: deque[float] = field(default_factory=lambda: deque(maxlen=QUEUE_STEPS))
    paths_ms: deque[float] = field(default_factory=lambda: deque(maxlen=_BASE_STEPS))
    least_ms: float = inf  # the least RTT in its life
    base_ms: float = 0  # the RTT without our own queue
    smoothing: float = 1  # the weight of one step in a mean over about an RTT
    unsure_s: float = 0  # the time since its RTT was last known with confidence
    # The window and the rate that the window was meant to give. Both are smoothed like
    # `recent_bps`, so that they can be compared with it.
    window_bytes: float = 0
    allowed_bps: float = 0
    cap_bytes: float = 0  # the latest window cap, not smoothed
    extra_ms: float = 0  # the trim: the time that its window has to cover beyond the base RTT
    has_surplus: bool = False  # even the lowest possible cap gives it more than its share
    is_light: bool = False  # it uses so little of its share that its packets go first
    hungry_at: float = -inf  # when it last wanted more, with real queues
    share_bps: float = 0  # in the last step, with real queues
    weight: float = 1  # scales the rate at which it is signalled
    dropped: float = 0  # the fraction of its load that the policer drops
    queued_s: float = inf  # since it last waited in a real queue
    policer: Policer = field(default_factory=Policer)

    @classmethod
    def opened(cls, flow: FlowState) -> Self:
        return cls(flow.rate_bps, flow.rate_bps, window_bytes=flow.least_window_bytes or 0)

    def follow(self, link: LinkState, flow: FlowState) -> None:
        step_s, queue_ms = link.step_s, flow.queue_ms or 0
        latest_ms = flow.latest_rtt_ms or rtt_ms(flow)
        # The RTT is at least the wait in the flow's queue, even if the latest sample is older than
        # that queue. A light flow is the exception, since its packets bypass the queue.
        self.rtts_ms.append(max(latest_ms, queue_ms * (not self.is_light)))
        self.queues_ms.append(queue_ms)
        self.least_ms = min(self.least_ms, flow.min_rtt_ms or flow.rtt_ms or inf)
        # The modem's queue is subtracted from the RTT only while the link's rate is followed,
        # because the windows then get the target for that queue added instead.
        is_followed = link.bottleneck_target_ms is not None
        return_ms = max(0, (link.return_queue_ms or 0) - _RETURN_MS)
        link_ms = (link.bottleneck_queue_ms or 0) + return_ms
        self.paths_ms.append(latest_ms - queue_ms - is_followed * link_ms)
        shortest_ms = min(self.rtts_ms)
        # A queue that was subtracted is only an estimate, so the minimum of `paths_ms` would be too
        # low. The 20th percentile is used in that case.
        is_estimated = is_followed or flow.queue_ms is not None
        path_ms = sorted(self.paths_ms)[len(self.paths_ms) // 5 * is_estimated]
        change_ms = max(path_ms, min(self.least_ms, shortest_ms)) - self.base_ms
        is_new_route = abs(change_ms) > _NOISE_MS + self.base_ms / 10 or not self.base_ms
        self.base_ms += change_ms * (1 if is_new_route else min(1, step_s / _CALM_S))
        self.smoothing = step_s / (2 * step_s + shortest_ms / 1000)
        if self.age_s:  # the first step has no load to go by
            self.recent_bps += self.smoothing * (flow.load_bps - self.recent_bps)
            self.mean_bps += min(1, step_s / MEAN_S) * (flow.load_bps - self.mean_bps)
            self.silent_s = 0 if flow.load_bps else self.silent_s + step_s
        self.unsure_s = 0 if (flow.confidence or 0) > _HELD_CONFIDENCE else self.unsure_s + step_s
        self.queued_s = 0 if queue_ms > _NOISE_MS else self.queued_s + step_s
        self.age_s, self.seen_at = self.age_s + step_s, link.time

    @property
    def standing_ms(self) -> float:
        """The standing queue: the shortest wait in the flow's real queue over the last steps."""
        return min(self.queues_ms)

    @property
    def passed_bps(self) -> float:
        return 0 if self.is_idle else self.recent_bps * (1 - self.dropped)

    @property
    def is_idle(self) -> bool:
        return 1000 * self.silent_s > _IDLE_RTTS * (self.rtts_ms[-1] + max(0, self.extra_ms))

    @property
    def unseen_ms(self) -> float:
        return _UNSEEN_MS if self.unsure_s > 1 else 0

    def fills_window(self, allowance_ms: float = 0) -> bool:
        """Whether the flow has most of its window in flight. `allowance_ms` is added to the
        measured RTT, for a flow whose true RTT may be longer.
        """
        span_ms = sum(self.rtts_ms) / len(self.rtts_ms)
        span_ms = max(span_ms, self.rtts_ms[-1]) + allowance_ms
        flight_bytes = PAYLOAD_SHARE * self.recent_bps / 8e3 * span_ms
        return flight_bytes + SEGMENT_BYTES >= _FILLS * self.window_bytes
