"""What `rtt-window` remembers of each flow: its rates, its RTT and whether it wants more."""

from dataclasses import dataclass
from math import inf
from typing import Any, Self, cast

import numpy as np

from flowrtt.aqm.columns import Columns, Flags, Floats, Ints, first_known
from flowrtt.aqm.flow_columns import FlowColumns
from flowrtt.aqm.policies.sharing import MEAN_S, PAYLOAD_SHARE, assumed_rtt_ms
from flowrtt.policy import LinkState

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


@dataclass
class Accounts(Columns):
    """The state of each flow. All rates include headers."""

    recent_bps: Floats  # over about an RTT
    mean_bps: Floats
    # The window and the rate that the window was meant to give. Both are smoothed like
    # `recent_bps`, so that they can be compared with it.
    window_bytes: Floats
    allowed_bps: Floats
    cap_bytes: Floats  # the latest window cap, not smoothed
    extra_ms: Floats  # the trim: the time that its window has to cover beyond the base RTT
    steps: Ints  # in which it has been listed
    age_s: Floats
    silent_s: Floats
    # A ring of the latest samples for each flow. Places that are not yet filled are infinite.
    rtts_ms: Floats
    queues_ms: Floats
    paths_ms: Floats
    latest_ms: Floats  # the newest of `rtts_ms`
    span_ms: Floats  # the mean of `rtts_ms`, or the newest if that is longer
    standing_ms: Floats  # the standing queue: the shortest of `queues_ms`
    least_ms: Floats  # the least RTT in its life
    base_ms: Floats  # the RTT without our own queue
    smoothing: Floats  # the weight of one step in a mean over about an RTT
    unsure_s: Floats  # the time since its RTT was last known with confidence
    has_surplus: Flags  # even the lowest possible cap gives it more than its share
    is_light: Flags  # it uses so little of its share that its packets go first
    hungry_at: Floats  # when it last wanted more, with real queues
    share_bps: Floats  # in the last step, with real queues
    weight: Floats  # scales the rate at which it is signalled
    dropped: Floats  # the fraction of its load that the policer drops
    queued_s: Floats  # since it last waited in a real queue
    defiance_s: Floats  # see `police`

    @classmethod
    def opened(cls, flows: FlowColumns) -> Self:
        count = len(flows)
        given = {
            "recent_bps": flows.rate_bps.copy(),
            "mean_bps": flows.rate_bps.copy(),
            "window_bytes": flows.least_window_bytes.copy(),
            "steps": np.zeros(count, np.int64),
            "rtts_ms": np.full((count, _BASE_STEPS), inf),
            "queues_ms": np.full((count, QUEUE_STEPS), inf),
            "paths_ms": np.full((count, _BASE_STEPS), inf),
            "least_ms": np.full(count, inf),
            "has_surplus": np.zeros(count, bool),
            "is_light": np.zeros(count, bool),
            "hungry_at": np.full(count, -inf),
            "weight": np.ones(count),
            "queued_s": np.full(count, inf),
        }
        columns: Any = {name: np.zeros(count) for name in cls.__dataclass_fields__} | given
        return cls(**columns)

    def follow(self, link: LinkState, flows: FlowColumns) -> None:
        step_s, has_begun = link.step_s, self.steps > 0  # the first step has no load to go by
        shortest_ms = self._follow_rtts(link, flows)
        self.smoothing = step_s / (2 * step_s + shortest_ms / 1000)
        self.recent_bps += has_begun * self.smoothing * (flows.load_bps - self.recent_bps)
        self.mean_bps += has_begun * min(1, step_s / MEAN_S) * (flows.load_bps - self.mean_bps)
        self.silent_s = np.where(has_begun & (flows.load_bps == 0), self.silent_s + step_s, 0)
        self.unsure_s = np.where(flows.confidence > _HELD_CONFIDENCE, 0, self.unsure_s + step_s)
        self.queued_s = np.where(flows.queue_ms > _NOISE_MS, 0, self.queued_s + step_s)
        self.age_s += step_s

    def _follow_rtts(self, link: LinkState, flows: FlowColumns) -> Floats:
        """Updates the samples and the base RTT. Returns the shortest of each flow's recent RTTs."""
        rows, queue_ms = np.arange(len(flows)), flows.queue_ms
        latest_ms = first_known(flows.latest_rtt_ms, assumed_rtt_ms(flows))
        # The RTT is at least the wait in the flow's queue, even if the latest sample is older than
        # that queue. A light flow is the exception, since its packets bypass the queue.
        self.latest_ms = np.maximum(latest_ms, queue_ms * ~self.is_light)
        # The modem's queue is subtracted from the RTT only while the link's rate is followed,
        # because the windows then get the target for that queue added instead.
        is_followed = link.bottleneck_target_ms is not None
        return_ms = max(0, (link.return_queue_ms or 0) - _RETURN_MS)
        link_ms = (link.bottleneck_queue_ms or 0) + return_ms
        place = rows, self.steps % _BASE_STEPS
        self.rtts_ms[place] = self.latest_ms
        self.paths_ms[place] = latest_ms - queue_ms - is_followed * link_ms
        self.queues_ms[rows, self.steps % QUEUE_STEPS] = queue_ms
        self.steps += 1
        samples = np.minimum(self.steps, _BASE_STEPS)
        mean_ms = self.rtts_ms.sum(axis=1, where=self.rtts_ms < inf) / samples
        self.span_ms = np.maximum(mean_ms, self.latest_ms)
        self.standing_ms, shortest_ms = self.queues_ms.min(axis=1), self.rtts_ms.min(axis=1)
        own_least_ms = first_known(flows.min_rtt_ms, first_known(flows.rtt_ms, inf))
        self.least_ms = np.minimum(self.least_ms, own_least_ms)
        # A queue that was subtracted is only an estimate, so the minimum of `paths_ms` would be too
        # low. The 20th percentile is used in that case.
        is_estimated = is_followed or link.has_queues
        path_ms = np.sort(self.paths_ms)[rows, samples // 5 * is_estimated]
        change_ms = np.maximum(path_ms, np.minimum(self.least_ms, shortest_ms)) - self.base_ms
        is_new_route = (abs(change_ms) > _NOISE_MS + self.base_ms / 10) | (self.base_ms == 0)
        self.base_ms += change_ms * np.where(is_new_route, 1, min(1, link.step_s / _CALM_S))
        return cast(Floats, shortest_ms)

    @property
    def passed_bps(self) -> Floats:
        return np.where(self.is_idle, 0, self.recent_bps * (1 - self.dropped))

    @property
    def is_idle(self) -> Flags:
        return 1000 * self.silent_s > _IDLE_RTTS * (self.latest_ms + np.maximum(0, self.extra_ms))

    @property
    def unseen_ms(self) -> Floats:
        return np.where(self.unsure_s > 1, _UNSEEN_MS, 0.0)

    def fills_window(self, allowance_ms: Floats | float = 0) -> Flags:
        """Whether each flow has most of its window in flight. `allowance_ms` is added to the
        measured RTT, for a flow whose true RTT may be longer.
        """
        flight_bytes = PAYLOAD_SHARE * self.recent_bps / 8e3 * (self.span_ms + allowance_ms)
        return flight_bytes + SEGMENT_BYTES >= _FILLS * self.window_bytes
