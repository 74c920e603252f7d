"""Following the link's rate by its queue.

While the link has a queue, it delivers exactly its rate. The shaper then runs a little slower than
that, so that the queue drains and stays with us. From there it creeps up until the link's queue is
back at the target: slowly on a link that has kept its rate, and quickly on one that has not.
"""

from collections import deque
from collections.abc import Callable
from math import inf
from statistics import median

from flowrtt.access.evidence import PACKET_BITS, History, Step

# By default the target is a few milliseconds more than the link's jitter. A radio sends in bursts,
# and is left idle unless that much is waiting.
_LEAST_TARGET_MS, _MOST_TARGET_MS, _JITTER_S, _JITTER_RANK, _JITTER_GAIN = 3, 30, 5, 0.7, 1.2
# The delivered rate is a mean over at least so long and so many packets.
_RATE_S, _RATE_PACKETS, _LONGEST_RATE_S = 0.15, 25, 0.4
_NOISE, _SMOOTHING = 0.08, 0.3  # a rate that is off by less than the first is followed gradually
_LEAST_QUEUED_PACKETS = 3  # a delay with fewer waiting is not ours to cure
_IN_USE = 0.7  # traffic that takes less of the rate says nothing about a higher one
_MARGIN = 0.035  # how far below the link's rate the shaper starts
_RESPONSE_MS, _LEAST_PACE = 200, 0.5  # with two RTTs, the time in which it is to drain a queue
# It creeps up by so much in a second, and by so many times the usual change of the link's rate.
_CREEP_PER_S, _CREEP_PER_CHANGE, _KEPT_CHANGES = 0.02, 2.5, 9
# The next step up is this part of how far the link has come, or has yet to go to its usual rate.
_BOLDNESS, _MOST_GROWTH, _USUAL_S, _NEAR_USUAL = 0.5, 0.25, 2, 0.85
# After a deep fade it grows by this much in a second until it is near its long-run mean.
_RECOVERY_PER_S, _FAR_BELOW, _LONG_RUN_S = 4, 0.35, 10
_DRAIN_PACE, _DRAIN_S = 0.8, 0.2  # while the delay falls below what was taken for its base
_FIRST_TRIAL_S, _RAREST_TRIAL_S = 0.5, 60  # of bulk load
_STUCK_S, _STEADY_MS = 0.4, 1.5


class ByDelay:
    def __init__(
        self, history: History, target_ms: float | None, rebase: Callable[[float], None]
    ) -> None:
        self._history, self._given_ms, self._rebase = history, target_ms, rebase
        self.target_ms: float = target_ms or _LEAST_TARGET_MS
        self._link_bps = 0.0  # what the link delivered when it last had a queue
        self._earlier_bps = 0.0  # the same, before its present queue
        self._usual_bps = self._long_run_bps = 0.0  # two means of what it has delivered
        self._changes: deque[float] = deque([0], _KEPT_CHANGES)
        self._full_at = self._calm_at = self._draining_until = self._rebased_at = -inf
        self._bulk_s, self._trial_after_s = 0.0, _FIRST_TRIAL_S
        self._is_on_trial = False
        self._untried_bps: float | None = None  # the rate before the trial

    def follow(
        self, step: Step, queue_ms: float, rate_bps: float | None
    ) -> tuple[float | None, float]:
        """Returns the rate, or None if nothing has shown one, and the part of it to pass."""
        delivered_bps = self._delivered_bps()
        self._usual_bps += min(1, step.seconds / _USUAL_S) * (delivered_bps - self._usual_bps)
        self.target_ms = self._given_ms or self._choose_target()
        is_in_use = bool(rate_bps) and (
            delivered_bps > _IN_USE * (rate_bps or 0) or self._history.is_backlogged(_RATE_S)
        )
        self._long_run_bps += (
            is_in_use * step.seconds / _LONG_RUN_S * (self._usual_bps - self._long_run_bps)
        )
        rate_bps = self._look_for_hidden_queue(step, rate_bps, delivered_bps, is_in_use)
        if queue_ms > self.target_ms:
            rate_bps = self._with_queue(step, queue_ms, rate_bps, delivered_bps, is_in_use)
        else:
            rate_bps = self._without_queue(step, rate_bps, delivered_bps, is_in_use)
        if step.time < self._draining_until:
            return rate_bps, _DRAIN_PACE
        excess_ms = max(0, queue_ms - self.target_ms)
        pace = 1 - _MARGIN - excess_ms / (_RESPONSE_MS + 2 * step.rtt_ms + excess_ms)
        return rate_bps, max(pace, _LEAST_PACE)

    def _look_for_hidden_queue(
        self, step: Step, rate_bps: float | None, delivered_bps: float, is_in_use: bool
    ) -> float | None:
        """Connections that began in a queue take it for their base. So a bulk load that shows no
        queue is slowed down for a moment, ever more rarely, to see whether the delay falls.
        """
        self._bulk_s += step.seconds * (step.has_bulk and not (rate_bps and is_in_use))
        if step.is_draining and is_in_use:
            self._draining_until, self._full_at = step.time + _DRAIN_S, step.time
            self._is_on_trial, self._trial_after_s = False, _FIRST_TRIAL_S
        elif self._is_on_trial and step.time >= self._draining_until:
            self._is_on_trial, self._link_bps = False, self._untried_bps or 0
            return self._untried_bps
        elif self._bulk_s > self._trial_after_s:
            self._bulk_s, self._trial_after_s = 0, min(4 * self._trial_after_s, _RAREST_TRIAL_S)
            self._draining_until = step.time + _DRAIN_S + step.rtt_ms / 1000 + 2 * step.seconds
            self._is_on_trial, self._untried_bps, self._full_at = True, rate_bps, step.time
            self._link_bps = delivered_bps
            return delivered_bps
        return rate_bps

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

    def _without_queue(
        self, step: Step, rate_bps: float | None, delivered_bps: float, is_in_use: bool
    ) -> float | None:
        if self._full_at > self._calm_at and self._earlier_bps:
            self._changes.append(min(1, abs(self._link_bps / self._earlier_bps - 1)))
            if self._changes[-1] < _NOISE:  # twice the same rate, so it was no passing fade
                self._usual_bps = self._link_bps
                self._long_run_bps = min(
                    self._long_run_bps, (self._long_run_bps + self._link_bps) / 2
                )
        self._calm_at = step.time
        self._earlier_bps = (self._untried_bps or 0) if self._is_on_trial else self._link_bps
        if not (rate_bps and is_in_use):
            return rate_bps
        least_ms = min(self._history.queues_ms(4 * _STUCK_S))
        if least_ms > _STEADY_MS / 2 and self._stays(4 * _STUCK_S, _STEADY_MS / 2):
            self._take_for_base(step, least_ms)
        known_bps = self._link_bps = self._link_bps or rate_bps
        creep_per_s = _CREEP_PER_S + _CREEP_PER_CHANGE * median(self._changes)
        beyond = delivered_bps / known_bps - 1
        below = _NEAR_USUAL * self._usual_bps / max(delivered_bps, known_bps) - 1
        growth = creep_per_s * min(step.time - self._full_at, 10) + _BOLDNESS * max(
            0, beyond, below
        )
        if rate_bps < _FAR_BELOW * self._long_run_bps and self._history.is_backlogged(_RATE_S):
            rate_bps *= 1 + _RECOVERY_PER_S * min(step.seconds, _RATE_S)
        return max(rate_bps, max(known_bps, delivered_bps) * (1 + min(growth, _MOST_GROWTH)))

    def _with_queue(
        self,
        step: Step,
        queue_ms: float,
        rate_bps: float | None,
        delivered_bps: float,
        is_in_use: bool,
    ) -> float | None:
        # A buffer that overflows looks steady too, so a long delay is given longer to fall.
        stuck_s = (
            _STUCK_S
            + (2 * step.rtt_ms + min(5 * queue_ms, 2000) * (not self._is_far_below())) / 1000
        )
        if step.time > self._calm_at + stuck_s and self._is_longer_path(stuck_s, queue_ms):
            self._take_for_base(step, min(self._history.queues_ms(stuck_s)))
            self._link_bps = self._earlier_bps
            return self._earlier_bps or None
        queued = (delivered_bps - step.rigid_bps) * queue_ms / 1000 / PACKET_BITS
        if not (is_in_use or queued > _LEAST_QUEUED_PACKETS):
            return rate_bps
        if step.time < self._calm_at + 2 * step.seconds:
            # The link may have been idle for part of the mean, but not in the last step.
            delivered_bps = max(delivered_bps, min(step.delivered_bps, self._link_bps))
        change_bps = delivered_bps - self._link_bps
        self._link_bps += change_bps * (
            1 if abs(change_bps) > _NOISE * delivered_bps else _SMOOTHING
        )
        self._full_at, self._is_on_trial = step.time, False
        return self._link_bps or rate_bps

    def _is_longer_path(self, stuck_s: float, queue_ms: float) -> bool:
        """A real queue falls when less is sent, and what gets through stays the same. Here it is
        the other way round.
        """
        half_s = stuck_s / 2
        has_fallen = self._history.delivered_bps(half_s) < 0.97 * self._history.delivered_bps(
            half_s, half_s
        )
        is_held_back = self._is_far_below() and self._history.is_backlogged(stuck_s)
        within_ms = _STEADY_MS + queue_ms / 30
        return (has_fallen or is_held_back) and self._history.is_steady(stuck_s, within_ms)

    def _is_far_below(self) -> bool:
        return self._link_bps < _FAR_BELOW * self._long_run_bps

    def _stays(self, seconds: float, within_ms: float) -> bool:
        """Whether a small delay has stayed, though the shaper has been below the link's rate."""
        is_new = (
            self._rebased_at < self._calm_at - seconds < self._full_at < self._calm_at - _STUCK_S
        )
        return (
            is_new
            and self._history.is_backlogged(_STUCK_S)
            and self._history.is_steady(seconds, within_ms)
        )

    def _take_for_base(self, step: Step, ms: float) -> None:
        self._rebase(ms)
        self._calm_at = self._rebased_at = step.time
