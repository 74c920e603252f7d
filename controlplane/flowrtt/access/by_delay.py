"""Following the link's rate by the delay in the modem's queue.

While the modem holds a queue, the link delivers exactly its rate. The shaper then runs a little
slower than that rate, so that the queue moves from the modem to us. From there the shaper creeps up
until the modem's queue is back at the target. It creeps slowly on a link whose rate has been
steady, and quickly on a link whose rate has been changing.
"""

from collections import deque
from collections.abc import Callable
from math import inf
from statistics import median

from flowrtt.access.evidence import PACKET_BITS, STEP_S, History, Step

# The bounds of the default target for the modem's queue, which is the lower bound plus an allowance
# for jitter. A radio sends in bursts, and is left idle unless a burst's worth is waiting. A lower
# target therefore costs throughput, and a higher one adds delay.
_LEAST_TARGET_MS, _MOST_TARGET_MS = 3, 30
# On a slow link the target is at least the time of this many full packets. An ACK often waits
# behind one on a half-empty link, and taking that for a queue would lower the rate again and again.
_LEAST_TARGET_PACKETS = 1.5
# Jitter is measured over this time. A shorter time makes the target noisy, and History keeps little
# more than this.
_JITTER_S = 5
# The allowance is 1.2 times the 70th percentile of the jitter. A much higher percentile would let a
# few spikes raise the target, and with a lower allowance ordinary jitter would read as a queue.
_JITTER_RANK, _JITTER_GAIN = 0.7, 1.2

# The delivered rate is a mean over at least this time and this many packets. With less, single
# packets and bursts would make the mean noisy.
_RATE_S, _RATE_PACKETS = 0.15, 25
# The mean covers at most this time, even on a slow link, or a drop in the rate would be seen late.
_LONGEST_RATE_S = 0.4
# A change in the link's rate by less than this fraction is taken for noise. Larger changes are
# followed at once, so a lower value makes the shaper jumpy, and a higher one makes it lag.
_NOISE = 0.08
# The fraction of such a small change that is followed in each step.
_SMOOTHING = 0.3
# A slower link makes a queue that stays, and a stall makes a spike. A delay may be a spike if the
# sample before was below the first fraction of it, or if it is below the second fraction of its
# recent peak. With higher values, a slower link would be followed later.
_JUMPED_FROM, _FALLEN_TO = 1 / 3, 0.6
# The rate is in use if the link delivers more than this fraction of it. Lighter traffic says
# nothing about a higher rate, so with a much lower value the rate would creep up untested.
_IN_USE = 0.7
# While the rate is not in use, a delay lowers it only if the delay amounts to more than this many
# queued packets. Otherwise any jitter would pull the rate down to a light load.
_LEAST_QUEUED_PACKETS = 3

# The shaper runs this fraction below the estimated rate. With a smaller margin, a standing queue
# stays in the modem and comes to be taken for the base delay. A larger margin wastes the link.
_MARGIN = 0.015
# A queue above the target should drain in about this time plus two RTTs. A shorter time cuts the
# rate more deeply, and may leave the link idle before the senders have recovered.
_RESPONSE_MS = 200
# The shaper passes at least this fraction of the rate, so that a delay spike cannot stall the link.
_LEAST_PACE = 0.5

# Without a queue, the rate creeps up by at least this fraction per second. Faster creeping finds
# spare capacity sooner, but runs into the modem's queue more often.
_CREEP_PER_S = 0.02
# On a link whose rate varies, the creep is faster by this multiple of the median relative change
# between two estimates. It trades throughput against delay in the same way.
_CREEP_PER_CHANGE = 2.5
# That median is over this many changes. With few, a single fade would speed up the creep, and with
# many, the creep would be slow to adapt when the link changes its behaviour.
_KEPT_CHANGES = 9
# The rate also rises by this fraction of a gap: either how far the delivered rate has risen above
# the last estimate, or how far it still is below the usual rate. A higher value finds a faster link
# sooner, and overshoots further.
_BOLDNESS = 0.5
# These increases put the rate at most this fraction above what the link has been seen to deliver,
# which bounds the queue that an overshoot builds.
_MOST_GROWTH = 0.25
# On a slow or busy processor, steps take longer than this, and an overshoot is noticed later. An
# upload's rate then rises more gently in proportion, or it would swing around the link's rate.
_PROMPT_S = 1.2 * STEP_S
# The time constant of the usual rate, a mean of the delivered rate. It has to outlast a short fade,
# but with a long one we would keep aiming for a rate that the link has lost.
_USUAL_S = 2
# The quick return after a fade aims for this fraction of the usual rate, and creeping does the
# rest. Aiming for all of it would overshoot whenever the link comes back a little slower.
_NEAR_USUAL = 0.85

# A rate below this fraction of the long-run mean shows a deep fade. With a higher value, ordinary
# changes in the rate would start the fast recovery, which overshoots.
_FAR_BELOW = 0.35
# The time constant of the long-run mean, which has to be much longer than a fade.
_LONG_RUN_S = 10
# The relative growth per second while the rate recovers from a deep fade. Creeping up from so low a
# rate would leave the link underused for many seconds.
_RECOVERY_PER_S = 4

# To reveal or drain a queue that was taken for the base delay, the shaper slows to 80% for 0.2 s. A
# gentler or shorter slowdown may not lower the delay visibly, and a stronger one costs throughput.
_DRAIN_PACE, _DRAIN_S = 0.8, 0.2
# The seconds of bulk load before the first such trial, and between trials at most. Each trial costs
# throughput, but a hidden queue stays until the next one.
_FIRST_TRIAL_S, _RAREST_TRIAL_S = 0.5, 60
# A delay has to stay for at least this long, in spite of a slower shaper, to be taken for a longer
# path. With a shorter time, a real queue might not yet have begun to fall. With a longer one, a
# route change would hold the rate down for longer.
_STUCK_S = 0.4
# After this long without a sample, the shaper has not been following the delay. So _STUCK_S starts
# again. It is above the RTT through a full modem, which is how often a lone connection gives one.
_GAP_S = 0.5
# A delay stays if its minimum moves by less than about this much. With a higher value a slowly
# draining queue would be taken for the path, and with a lower one jitter would hide a route change.
_STEADY_MS = 1.5


class ByDelay:
    def __init__(
        self, history: History, target_ms: float | None, rebase: Callable[[float], None]
    ) -> None:
        self._history, self._given_ms, self._rebase = history, target_ms, rebase
        self.target_ms: float = target_ms or _LEAST_TARGET_MS
        self._mean_s = _RATE_S  # the time over which the delivered rate is averaged
        self._link_bps = 0.0  # what the link delivered when it last had a queue
        self._earlier_bps = 0.0  # the value of `_link_bps` before the present queue began
        # The delivered rate, averaged over _USUAL_S and over _LONG_RUN_S.
        self._usual_bps = self._long_run_bps = 0.0
        self._changes: deque[float] = deque([0], _KEPT_CHANGES)
        self._full_at = self._calm_at = self._draining_until = self._rebased_at = -inf
        self._sampled_at = self._following_since = -inf
        self._last_ms = 0.0  # the previous sample of the modem's queue
        self._bulk_s, self._trial_after_s = 0.0, _FIRST_TRIAL_S
        self._is_on_trial = False
        self._untried_bps: float | None = None  # the rate before the trial

    def follow(
        self, step: Step, queue_ms: float, rate_bps: float | None
    ) -> tuple[float | None, float]:
        """Returns the link's rate, or None if nothing has shown a limit, and the fraction of that
        rate that the shaper should pass.
        """
        if step.time > self._sampled_at + _GAP_S:
            self._following_since = step.time
        self._sampled_at = step.time
        self._mean_s = self._choose_mean_s()
        delivered_bps = self._history.delivered_bps(self._mean_s)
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
        self._last_ms = queue_ms
        if step.time < self._draining_until:
            return rate_bps, _DRAIN_PACE
        excess_ms = max(0, queue_ms - self.target_ms)
        pace = 1 - _MARGIN - excess_ms / (_RESPONSE_MS + 2 * step.rtt_ms + excess_ms)
        return rate_bps, max(pace, _LEAST_PACE)

    def _look_for_hidden_queue(
        self, step: Step, rate_bps: float | None, delivered_bps: float, is_in_use: bool
    ) -> float | None:
        """A connection that begins while the modem holds a queue takes that queue for part of its
        base delay. So a bulk load that shows no queue is slowed down for a moment, to see whether
        the delay falls. These trials become rarer for as long as they find nothing.
        """
        if step.has_bulk and not (rate_bps and is_in_use):
            # A trial starts from the delivered rate, which is far too low after a pause.
            self._bulk_s += step.seconds * (not self._history.has_pause(self._mean_s))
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

    def _choose_mean_s(self) -> float:
        packets_s = _RATE_PACKETS * PACKET_BITS / max(1, self._history.delivered_bps(1))
        return min(max(_RATE_S, packets_s), _LONGEST_RATE_S)

    def _choose_target(self) -> float:
        """Jitter is how far a sample lies off the line between its neighbours, so that the slow
        swings that we cause ourselves do not count.
        """
        ms = self._history.queues_ms(_JITTER_S)
        bends = sorted(abs(b - (a + c) / 2) for a, b, c in zip(ms, ms[1:], ms[2:], strict=False))
        jitter_ms = bends[int(_JITTER_RANK * len(bends))] if bends else 0
        packets_ms = 1000 * _LEAST_TARGET_PACKETS * PACKET_BITS / (self._link_bps or inf)
        return min(max(_LEAST_TARGET_MS + _JITTER_GAIN * jitter_ms, packets_ms), _MOST_TARGET_MS)

    def _without_queue(
        self, step: Step, rate_bps: float | None, delivered_bps: float, is_in_use: bool
    ) -> float | None:
        if self._full_at > self._calm_at and self._earlier_bps:
            self._changes.append(min(1, abs(self._link_bps / self._earlier_bps - 1)))
            # The same rate was found twice in a row, so it is the link's rate and not a brief fade.
            if self._changes[-1] < _NOISE:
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
        if step.is_shaped_first:
            # Without a queue, the link delivers no more than we let through. Any more is ACKs that
            # are catching up after a loss.
            delivered_bps = min(delivered_bps, rate_bps)
        known_bps = self._link_bps = self._link_bps or rate_bps
        creep_per_s = _CREEP_PER_S + _CREEP_PER_CHANGE * median(self._changes)
        beyond = delivered_bps / known_bps - 1
        below = _NEAR_USUAL * self._usual_bps / max(delivered_bps, known_bps) - 1
        growth = creep_per_s * min(step.time - self._full_at, 10)
        growth += _BOLDNESS * max(0, beyond, below)
        growth = min(growth, _MOST_GROWTH)
        if step.is_shaped_first:
            growth *= _PROMPT_S / max(_PROMPT_S, step.seconds)
        if rate_bps < _FAR_BELOW * self._long_run_bps and self._history.is_backlogged(_RATE_S):
            rate_bps *= 1 + _RECOVERY_PER_S * min(step.seconds, _RATE_S)
        return max(rate_bps, max(known_bps, delivered_bps) * (1 + growth))

    def _with_queue(
        self,
        step: Step,
        queue_ms: float,
        rate_bps: float | None,
        delivered_bps: float,
        is_in_use: bool,
    ) -> float | None:
        # The delay of an overflowing buffer is as steady as that of a longer path. So the longer
        # the delay is, the more time it gets to fall before it is taken for the path.
        stuck_s = (
            _STUCK_S
            + (2 * step.rtt_ms + min(5 * queue_ms, 2000) * (not self._is_far_below())) / 1000
        )
        slowed_s = step.time - max(self._calm_at, self._following_since)
        if slowed_s > stuck_s and self._is_longer_path(stuck_s, queue_ms):
            self._take_for_base(step, min(self._history.queues_ms(stuck_s)))
            self._link_bps = self._earlier_bps
            return self._earlier_bps or None
        queued = (delivered_bps - step.rigid_bps) * queue_ms / 1000 / PACKET_BITS
        if not (is_in_use or queued > _LEAST_QUEUED_PACKETS):
            return rate_bps
        if rate_bps and self._shows_only_our_drain(step, rate_bps, delivered_bps):
            return rate_bps
        if self._history.has_pause(self._mean_s):
            return rate_bps  # the sample is older than the pause, in which the link may be idle
        if step.time < self._calm_at + 2 * step.seconds:
            # The queue has only just formed, so the mean may include time in which the link was
            # idle. The link was busy in the last step, so that step's rate counts too.
            delivered_bps = max(delivered_bps, min(step.delivered_bps, self._link_bps))
        if delivered_bps < (1 - _NOISE) * self._link_bps and self._may_be_stall(queue_ms):
            delivered_bps = self._link_bps
        change_bps = delivered_bps - self._link_bps
        self._link_bps += change_bps * (
            1 if abs(change_bps) > _NOISE * delivered_bps else _SMOOTHING
        )
        self._full_at, self._is_on_trial = step.time, False
        return self._link_bps or rate_bps

    def _may_be_stall(self, queue_ms: float) -> bool:
        """Whether the delay has only just jumped, or is already falling. Senders lose time in a
        brief stall of the link, and deliver less than its rate. Taking that for the rate would
        shrink their windows, so that they deliver less again in each further stall.
        """
        has_jumped = self._last_ms < max(self.target_ms, _JUMPED_FROM * queue_ms)
        peak_ms = max(self._history.queues_ms(self._mean_s + STEP_S))
        return has_jumped or queue_ms < _FALLEN_TO * peak_ms

    def _shows_only_our_drain(self, step: Step, rate_bps: float, delivered_bps: float) -> bool:
        """Whether our own slowdown explains why less is delivered. A noisy sample would otherwise
        make that slower pace the link's rate, and the next slowdown would start from there.
        """
        is_drain_counted = step.time < self._draining_until + self._mean_s
        return is_drain_counted and (1 - _NOISE) * _DRAIN_PACE < delivered_bps / rate_bps < 1

    def _is_longer_path(self, stuck_s: float, queue_ms: float) -> bool:
        """Whether the delay comes from a longer path. When less is sent, a real queue shrinks while
        the delivered rate stays the same. On a longer path, the delay stays the same while the
        delivered rate falls.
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
