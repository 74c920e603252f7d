"""Following the link's rate when no delay can be seen, as with QUIC or TCP without timestamps.

A bulk flow keeps a queue at its bottleneck. While that queue is ours, the shaper is slower than the
link, and is tried a little faster. When it has left us and the load is level, the link is the
bottleneck, and that load is its rate.
"""

from math import inf

from flowrtt.access.evidence import History, Step

_BLOCK_S, _BLOCKS, _LEVEL_WITHIN = 0.2, 3, 0.12
_BELOW = 0.9  # of the link's rate, so that its queue moves to us
_HOLD_S, _GROWTH_PER_S, _MOST_GROWTH_PER_S = 1.0, 0.08, 1.5
_NEAR = 0.6  # of our rate: a level load above this is the link's, whatever the RTTs say
# A flow that does not slow down within this time cannot, and is let pass for a while.
_PATIENCE_S, _FIRST_PAUSE_S, _LONGEST_PAUSE_S = 2.0, 30, 3600


class ByBacklog:
    def __init__(self, history: History) -> None:
        self._history = history
        self._held_s = self._defied_s = 0.0
        self._pause_s: float = _FIRST_PAUSE_S
        self._paused_until = self._lowered_at = -inf

    def follow(self, step: Step, rate_bps: float | None) -> float | None:
        if rate_bps and self._history.is_backlogged(_BLOCK_S):
            return self._with_backlog(step, rate_bps)
        self._defied_s, self._held_s = 0, max(0, self._held_s - 4 * step.seconds)
        span_s = _BLOCKS * _BLOCK_S
        is_empty = not any(earlier.own_queue_ms > 2 for earlier in self._history.last(span_s))
        is_ready = step.time > max(self._paused_until, self._lowered_at + span_s)
        if not (step.has_bulk and is_empty and is_ready):
            return rate_bps
        loads = [self._history.delivered_bps(_BLOCK_S, n * _BLOCK_S) for n in range(_BLOCKS)]
        level_bps = sum(loads) / _BLOCKS
        is_level = max(loads) - min(loads) < _LEVEL_WITHIN * level_bps
        if is_level and (step.may_queue or level_bps > _NEAR * (rate_bps or inf)):
            self._held_s, self._lowered_at = 0, step.time
            return _BELOW * level_bps
        return rate_bps

    def _with_backlog(self, step: Step, rate_bps: float) -> float | None:
        is_recent = step.time < self._lowered_at + 2 * _PATIENCE_S
        if is_recent and self._history.delivered_bps(_BLOCKS * _BLOCK_S) > 1.06 * rate_bps:
            self._defied_s += step.seconds
            if self._defied_s < _PATIENCE_S:
                return rate_bps
            self._paused_until, self._defied_s = step.time + self._pause_s, 0
            self._pause_s = min(2 * self._pause_s, _LONGEST_PAUSE_S)
            return None
        self._held_s += step.seconds
        # Slowly through the rate that was found, and ever faster beyond it.
        growth = min(_GROWTH_PER_S * max(0, self._held_s - _HOLD_S) ** 2, _MOST_GROWTH_PER_S)
        return rate_bps * (1 + growth * step.seconds)
