"""Following the link's rate when no delay can be seen, as with QUIC or TCP without timestamps.

A bulk flow keeps a queue at its bottleneck. While that queue is ours, the shaper is slower than the
link, and is now and then tried a little faster. When the queue has left us and the load is level,
the link is the bottleneck, and that load is its rate.
"""

from math import inf

from flowrtt.access.evidence import History, Step

_BLOCK_S, _BLOCKS, _LEVEL_WITHIN = 0.2, 3, 0.15  # a load is level if so many means are so close
_EMPTY_MS = 2
_BELOW = 0.92  # of the link's rate, so that its queue moves to us
_SAME = 0.05  # a rate that is this close to the last one confirms it
# The wait before the next try doubles whenever a try confirms the rate.
_FIRST_HOLD_S, _LONGEST_HOLD_S = 0.7, 5
_GROWTH_PER_S, _FOLLOWED_GROWTH_PER_S, _MOST_GROWTH_PER_S = 0.15, 4, 1.5
_NEAR = 0.3  # of our rate: a level load above this is the link's, whatever the RTTs say
# A flow that does not slow down within this time cannot, and is let pass for a while.
_PATIENCE_S, _FIRST_PAUSE_S, _LONGEST_PAUSE_S = 3.0, 30, 3600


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
        """The shaper has passed the rate that was found before, and the load does not follow."""
        is_empty = self._history.last(0)[0].own_queue_ms < _EMPTY_MS
        return is_empty and (1 - _SAME) * self._link_bps < load_bps < (1 - _SAME) * rate_bps

    def _lowered(self, step: Step, link_bps: float) -> float:
        self._link_bps, self._held_s, self._lowered_at = link_bps, 0, step.time
        return _BELOW * link_bps

    def _with_backlog(self, step: Step, rate_bps: float) -> float | None:
        load_bps = self._history.delivered_bps(_BLOCKS * _BLOCK_S)
        if step.time < self._lowered_at + 2 * _PATIENCE_S and load_bps > (1 + _SAME) * rate_bps:
            self._defied_s += step.seconds
            if self._defied_s < _PATIENCE_S:
                return rate_bps
            self._paused_until, self._defied_s = step.time + self._pause_s, 0
            self._pause_s = min(2 * self._pause_s, _LONGEST_PAUSE_S)
            return None
        self._held_s, self._link_bps = self._held_s + step.seconds, self._link_bps or rate_bps
        if self._held_s < self._hold_s:
            return rate_bps
        # Slowly through the rate that was found, and faster the further the load follows beyond it.
        beyond = max(0, self._history.delivered_bps(_BLOCK_S) / self._link_bps - 1)
        growth = min(_GROWTH_PER_S + _FOLLOWED_GROWTH_PER_S * beyond, _MOST_GROWTH_PER_S)
        return rate_bps * (1 + growth * step.seconds)
