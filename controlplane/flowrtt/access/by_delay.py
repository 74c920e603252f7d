"""Following the link's rate by its queue.

While the link has a queue, it delivers exactly its rate. So the rate is what gets through, and the
shaper runs a little faster or slower than that, to hold the queue at a target. When the queue is
gone and the traffic wants more, the rate is raised ever faster until the queue is back.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf

from flowrtt.access.evidence import PACKET_BITS, History, Step

# By default the target is this much more than the queue's usual change from one step to the next.
# A radio sends in bursts, and is left idle unless that much is waiting.
_LEAST_TARGET_MS, _MOST_TARGET_MS, _JITTER_S, _JITTER_RANK, _JITTER_GAIN = 3, 30, 5, 0.7, 1.2
# The delivered rate is a mean over at least so long and so many packets.
_RATE_S, _RATE_PACKETS, _LONGEST_RATE_S = 0.15, 25, 0.4
_LEAST_QUEUED_PACKETS = 3  # a delay with fewer waiting is not ours to cure
_RESPONSE_MS = 200  # with two RTTs, the time in which the shaper is to drain a queue
_LEAST_PACE, _MOST_PACE = 0.5, 1.1
_IN_USE = 0.7  # of what the shaper would pass
_LEAST_GROWTH, _BOLDNESS, _MOST_GROWTH = 0.03, 0.7, 0.4
_USUAL_S, _NEAR_USUAL = 2, 0.9
# A queue that never empties would come to be taken for the path's base, so it is drained at times.
_DRAIN_EVERY_S, _DRAIN_PACE, _DEEP_DRAIN_PACE, _LONGEST_DRAIN_S, _CALM_S = 6, 0.85, 0.65, 4, 0.15
_STUCK_S, _STEADY_MS = 0.4, 2


@dataclass
class _Drain:
    began: float
    until: float  # unless the queue is still falling then
    least_ms: float
    pace: float = _DRAIN_PACE


class ByDelay:
    def __init__(
        self, history: History, target_ms: float | None, rebase: Callable[[float], None]
    ) -> None:
        self._history, self._given_ms, self._rebase = history, target_ms, rebase
        self.target_ms: float = target_ms or _LEAST_TARGET_MS
        self._full_s = self._earlier_bps = self._full_bps = self._usual_bps = 0.0
        self._drain: _Drain | None = None
        self._drained_at = -inf
        self._has_been_idle = False

    def note_load(self, step: Step) -> None:
        """For every step. If the link is busy from the start, its queue may be full already."""
        is_idle = not (step.has_bulk or step.delivered_bps > step.rigid_bps + 20 * PACKET_BITS)
        self._has_been_idle |= is_idle and step.seconds > 0.01

    def follow(
        self, step: Step, queue_ms: float, rate_bps: float | None
    ) -> tuple[float | None, float]:
        """Returns the rate, or None if nothing has shown one, and the part of it to pass."""
        delivered_bps = self._delivered_bps()
        self.target_ms = self._given_ms or self._choose_target()
        self._usual_bps += min(1, step.seconds / _USUAL_S) * (delivered_bps - self._usual_bps)
        if self._drain:
            return rate_bps, self._go_on_draining(self._drain, step, queue_ms)
        is_in_use = bool(rate_bps) and (
            delivered_bps > _IN_USE * (rate_bps or 0) or self._history.is_backlogged(_RATE_S)
        )
        if queue_ms > self.target_ms:
            rate_bps = self._with_long_queue(step, queue_ms, rate_bps, delivered_bps, is_in_use)
        else:
            self._full_s, self._earlier_bps = 0, rate_bps or 0
            if rate_bps and is_in_use:
                rate_bps = max(rate_bps, delivered_bps * self._growth(delivered_bps, queue_ms))
        is_unchecked = not (rate_bps or self._has_been_idle) and self._drained_at == -inf
        is_due = is_in_use and step.time > self._drained_at + _DRAIN_EVERY_S
        if (is_due and queue_ms < 2 * self.target_ms) or (is_unchecked and step.has_bulk):
            lag_s = (step.rtt_ms + queue_ms) / 1000
            self._drain = _Drain(step.time, step.time + lag_s + _CALM_S, queue_ms)
            return rate_bps or delivered_bps, _DRAIN_PACE
        excess_ms = queue_ms - self.target_ms
        pace = 1 - excess_ms / (_RESPONSE_MS + 2 * step.rtt_ms + max(0, excess_ms))
        return rate_bps, min(max(pace, _LEAST_PACE), _MOST_PACE)

    def _delivered_bps(self) -> float:
        packets_s = _RATE_PACKETS * PACKET_BITS / max(1, self._history.delivered_bps(1))
        return self._history.delivered_bps(min(max(_RATE_S, packets_s), _LONGEST_RATE_S))

    def _choose_target(self) -> float:
        """Jitter is how far a sample lies off the line between its neighbours, so that the slow
        swings that we cause ourselves do not count.
        """
        ms = self._history.queues_ms(_JITTER_S)
        bends = sorted(abs(b - (a + c) / 2) for a, b, c in zip(ms, ms[1:], ms[2:], strict=False))
        jitter_ms = bends[int(_JITTER_RANK * len(bends))] if bends else 0
        return min(_LEAST_TARGET_MS + _JITTER_GAIN * jitter_ms, _MOST_TARGET_MS)

    def _growth(self, delivered_bps: float, queue_ms: float) -> float:
        """The further the link has gone past its last known rate, or has yet to go to the rate that
        it had a moment ago, the bolder the next step.
        """
        beyond = max(0, delivered_bps / (self._full_bps or delivered_bps or 1) - 1)
        below = max(0, _NEAR_USUAL * self._usual_bps / max(delivered_bps, 1) - 1)
        growth = min(_LEAST_GROWTH + _BOLDNESS * max(beyond, below), _MOST_GROWTH)
        return 1 + growth * (1 - queue_ms / self.target_ms)

    def _with_long_queue(
        self,
        step: Step,
        queue_ms: float,
        rate_bps: float | None,
        delivered_bps: float,
        is_in_use: bool,
    ) -> float | None:
        self._full_s += step.seconds
        stuck_s = _STUCK_S + 2 * step.rtt_ms / 1000
        if self._full_s > stuck_s and self._is_longer_path(stuck_s, queue_ms):
            self._rebase(min(self._history.queues_ms(stuck_s)))
            self._full_s = 0
            return self._earlier_bps or None
        queued = (delivered_bps - step.rigid_bps) * queue_ms / 1000 / PACKET_BITS
        if not (is_in_use or queued > _LEAST_QUEUED_PACKETS):
            return rate_bps
        self._full_bps = delivered_bps
        return delivered_bps

    def _is_longer_path(self, stuck_s: float, queue_ms: float) -> bool:
        """A real queue falls when less is sent, and what gets through stays the same. Here it is
        the other way round.
        """
        now_bps, then_bps = (
            self._history.delivered_bps(stuck_s / 2, ago) for ago in (0, stuck_s / 2)
        )
        return now_bps < 0.95 * then_bps and self._history.is_steady(
            stuck_s, _STEADY_MS + queue_ms / 30
        )

    def _go_on_draining(self, drain: _Drain, step: Step, queue_ms: float) -> float:
        if step.is_draining or queue_ms < drain.least_ms - _STEADY_MS:
            drain.until = max(drain.until, step.time + _CALM_S)
            drain.pace = _DEEP_DRAIN_PACE if step.is_draining else drain.pace
        drain.least_ms = min(drain.least_ms, queue_ms)
        is_overtaken = queue_ms > drain.least_ms + 2 * self.target_ms  # the link has slowed down
        if step.time < min(drain.until, drain.began + _LONGEST_DRAIN_S) and not is_overtaken:
            return drain.pace
        if not is_overtaken and self._history.is_backlogged(_CALM_S):
            self._rebase(drain.least_ms)
        self._drain, self._drained_at = None, step.time
        return 1
