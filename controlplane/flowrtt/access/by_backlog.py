"""Following the link's rate when no delay can be seen, as with QUIC or TCP without timestamps.

A bulk flow keeps a queue at its bottleneck. While that queue is in our shaper, the shaper is slower
than the link, and now and then we probe a higher rate. When our queue is empty and the load has
levelled off, the link is the bottleneck, and the load equals the link's rate.
"""

from math import inf

from flowrtt.access.evidence import History, Step

# The load is judged by its means over three blocks of 0.2 s. Shorter blocks are noisier, and with
# longer or more blocks the modem's queue stays full for longer before we react.
_BLOCK_S, _BLOCKS = 0.2, 3
# The load is level if those means differ by less than this fraction. With a higher value a flow
# that is still speeding up would look level, and with a lower one an uneven link never would.
_LEVEL_WITHIN = 0.15
# Our own queue counts as empty below this, since a passing burst makes a short queue in any shaper.
_EMPTY_MS = 2
# The shaper is set to this fraction of the link's rate, so that the queue moves from the modem to
# us. Nearer to 1 the modem's queue drains slowly, and a lower value wastes more of the link.
_BELOW = 0.92
# Two rates that differ by less than this fraction count as the same. It has to exceed the noise in
# a mean load, but each probe overshoots the link's rate by at least as much.
_SAME = 0.05
# The wait before the next probe. It doubles whenever a probe confirms the rate. Each probe fills
# the modem's queue for a moment, but with rare probes a faster link is found late.
_FIRST_HOLD_S, _LONGEST_HOLD_S = 0.7, 5
# A probe starts by raising the rate by this fraction per second. Faster growth overshoots further.
_GROWTH_PER_S = 0.15
# The growth rises by this multiple of the fraction by which the load exceeds the known rate, so
# that a much faster link is found quickly.
_FOLLOWED_GROWTH_PER_S = 4
# The limit on the growth, which bounds the overshoot when a probe does reach the link's rate.
_MOST_GROWTH_PER_S = 1.5
# A level load above this fraction of our rate is taken for the link's rate even if the RTTs show no
# queue. A lower load is more likely to be limited by its sender.
_NEAR = 0.3
# Traffic that stays above a lowered rate for this long is unresponsive, so shaping it is of no use.
# With less patience, a responsive flow would not have the time to slow down.
_PATIENCE_S = 3.0
# The limit is then lifted for a pause, which doubles each time, because each new attempt makes the
# unresponsive traffic lose packets.
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 30, 3600


class ByBacklog:
    def __init__(self, history: History) -> None:
        self._history = history
        self._link_bps = self._held_s = self._defied_s = 0.0
        self._hold_s, self._pause_s = _FIRST_HOLD_S, float(_FIRST_PAUSE_S)
        self._paused_until = self._lowered_at = -inf

    def follow(self, step: Step, rate_bps: float | None) -> float | None:
        load_bps = self._history.delivered_bps(_BLOCK_S)
        if rate_bps and self._held_s > self._hold_s and self._has_met_the_link(rate_bps, load_bps):
            is_same = load_bps < (1 + _SAME) * self._link_bps
            self._hold_s = min(2 * self._hold_s, _LONGEST_HOLD_S) if is_same else _FIRST_HOLD_S
            return self._lowered(step, max(load_bps, self._link_bps))
        if rate_bps and self._history.is_backlogged(_BLOCK_S):
            return self._with_backlog(step, rate_bps)
        self._defied_s, span_s = 0, _BLOCKS * _BLOCK_S
        is_empty = all(earlier.own_queue_ms < _EMPTY_MS for earlier in self._history.last(span_s))
        is_ready = step.time > max(self._paused_until, self._lowered_at + span_s)
        if not (step.has_bulk and is_empty and is_ready):
            return rate_bps
        loads = [self._history.delivered_bps(_BLOCK_S, n * _BLOCK_S) for n in range(_BLOCKS)]
        level_bps = sum(loads) / _BLOCKS
        is_level = max(loads) - min(loads) < _LEVEL_WITHIN * level_bps
        if is_level and (step.may_queue or level_bps > _NEAR * (rate_bps or inf)):
            self._hold_s = _FIRST_HOLD_S
            return self._lowered(step, level_bps)
        return rate_bps

    def _has_met_the_link(self, rate_bps: float, load_bps: float) -> bool:
        """Whether a probe has reached the link's rate: our queue is empty, and the load is back at
        the known rate or above it, but no longer keeps up with the shaper.
        """
        is_empty = self._history.last(0)[0].own_queue_ms < _EMPTY_MS
        return is_empty and (1 - _SAME) * self._link_bps < load_bps < (1 - _SAME) * rate_bps

    def _lowered(self, step: Step, link_bps: float) -> float:
        self._link_bps, self._held_s, self._lowered_at = link_bps, 0, step.time
        return _BELOW * link_bps

    def _with_backlog(self, step: Step, rate_bps: float) -> float | None:
        # An upload passes our shaper first, so only the offered load shows that it defies the rate.
        load_bps = self._history.offered_bps(_BLOCKS * _BLOCK_S)
        if step.time < self._lowered_at + 2 * _PATIENCE_S and load_bps > (1 + _SAME) * rate_bps:
            self._defied_s += step.seconds
            if self._defied_s < _PATIENCE_S:
                return rate_bps
            if step.time > self._paused_until + _LONGEST_PAUSE_S:  # the last such flow was another
                self._pause_s = _FIRST_PAUSE_S
            self._paused_until, self._defied_s = step.time + self._pause_s, 0
            self._pause_s = min(2 * self._pause_s, _LONGEST_PAUSE_S)
            return None
        self._held_s, self._link_bps = self._held_s + step.seconds, self._link_bps or rate_bps
        if self._held_s < self._hold_s:
            return rate_bps
        # Probe slowly near the known rate, and faster the further the load has risen beyond it.
        beyond = max(0, self._history.delivered_bps(_BLOCK_S) / self._link_bps - 1)
        growth = min(_GROWTH_PER_S + _FOLLOWED_GROWTH_PER_S * beyond, _MOST_GROWTH_PER_S)
        return rate_bps * (1 + growth * step.seconds)
