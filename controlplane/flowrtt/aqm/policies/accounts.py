"""What `rtt-window` remembers of each flow: its rates, its RTT and whether it wants more."""

from collections import deque
from dataclasses import dataclass, field
from math import inf
from typing import Self

from flowrtt.aqm.policies.baselines import rtt_ms
from flowrtt.aqm.policies.sharing import MEAN_S, PAYLOAD_SHARE, Policer
from flowrtt.policy import FlowState, LinkState

SEGMENT_BYTES = 1448
QUEUE_STEPS = 6  # a queue that lasts for fewer steps is only a burst
_BASE_STEPS = 20  # the base RTT is the least of so many, so it follows a route change in a second
# A change of the base RTT that is smaller than this is taken for noise, and followed slowly.
_NOISE_MS, _CALM_S = 5, 4
# Without timestamps the sender's side is timed only in the handshake, and the confidence is this at
# most. The RTT may then be longer than it seems, by as much as a full uplink adds.
_HELD_CONFIDENCE, _UNSEEN_MS = 0.7, 600
_RETURN_MS = 10  # of the queue that its ACKs wait in, a window makes up for this much
_FILLS = 0.75  # a flow with this much of its window in flight would take more
_IDLE_RTTS = 1.5  # a flow that has been silent for longer has nothing to send


@dataclass(slots=True)
class Account:
    """Rates are with headers."""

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
    unsure_s: float = 0  # since its RTT was last known with confidence
    # The last window and the rate that it was meant for, as they have come to show in `recent_bps`.
    window_bytes: float = 0
    allowed_bps: float = 0
    cap_bytes: float = 0  # the last window as it was given
    extra_ms: float = 0  # what its window has to cover beyond the base RTT
    has_surplus: bool = False  # even its least window is more than it needs
    is_light: bool = False
    hungry_at: float = -inf  # when it last wanted more, with real queues
    share_bps: float = 0  # in the last step, with real queues
    weight: float = 1  # scales the rate at which it is signalled
    dropped: float = 0  # the share of its load that it is policed by
    queued_s: float = inf  # since it last waited in a real queue
    policer: Policer = field(default_factory=Policer)

    @classmethod
    def opened(cls, flow: FlowState) -> Self:
        return cls(flow.rate_bps, flow.rate_bps, window_bytes=flow.least_window_bytes or 0)

    def follow(self, link: LinkState, flow: FlowState) -> None:
        step_s, queue_ms = link.step_s, flow.queue_ms or 0
        latest_ms = flow.latest_rtt_ms or rtt_ms(flow)
        # A sample may be older than the queue, or of a packet that went ahead of it.
        self.rtts_ms.append(max(latest_ms, queue_ms * (not self.is_light)))
        self.queues_ms.append(queue_ms)
        self.least_ms = min(self.least_ms, flow.min_rtt_ms or flow.rtt_ms or inf)
        # The link's own queue is left out only where a target for it takes its place.
        is_followed = link.bottleneck_target_ms is not None
        # A window that made up for a long return queue would only put more ACKs into that.
        return_ms = max(0, (link.return_queue_ms or 0) - _RETURN_MS)
        link_ms = (link.bottleneck_queue_ms or 0) + return_ms
        self.paths_ms.append(latest_ms - queue_ms - is_followed * link_ms)
        shortest_ms = min(self.rtts_ms)
        # A queue that is taken off is only an estimate, so the least of those would be too low.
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
        """The wait in its real queue that does not go away."""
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
        """Whether it has most of its window in flight, if its RTT is that much longer than seen."""
        span_ms = sum(self.rtts_ms) / len(self.rtts_ms)
        span_ms = max(span_ms, self.rtts_ms[-1]) + allowance_ms
        flight_bytes = PAYLOAD_SHARE * self.recent_bps / 8e3 * span_ms
        return flight_bytes + SEGMENT_BYTES >= _FILLS * self.window_bytes
