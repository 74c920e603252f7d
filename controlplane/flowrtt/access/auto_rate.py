"""A shaping rate that follows the link's rate as it changes."""

from collections.abc import Callable
from math import inf

from flowrtt.access.by_backlog import ByBacklog
from flowrtt.access.by_delay import ByDelay
from flowrtt.access.evidence import History, Step

# After this long without a sample of the modem's queue, ByBacklog takes over from ByDelay. A
# shorter time would switch methods at every gap in the samples, and a longer one would leave the
# rate unmanaged for longer.
_BLIND_S = 0.7
# While there are calls, the rate stays above their rate plus 10% and 300 kb/s, so that a voice call
# stays within its host's share. Larger margins would keep the shaper above a slow link's rate.
_ABOVE_CALLS, _BESIDE_CALLS_BPS = 1.1, 3e5
# The link is quiet while its load is below this fraction of the rate. Near 1, ordinary dips in a
# bulk load would count as quiet, and the rate would be raised under that load.
_QUIET = 0.5
# The link is also quiet while its load is below this multiple of the load of calls and ACKs, which
# say nothing about the link's rate.
_MOSTLY_RIGID = 1.5
# On a quiet link the rate returns to the recent peak load, at this relative growth per second.
# Slower growth would hold the next transfer to a rate that was found during a fade.
_RETURN_PER_S = 2
# The time constant with which the peak load decays. With a longer memory, the rate would return to
# a peak that the link may no longer reach.
_PEAK_MEMORY_S = 30
# After this long on a quiet link, the rate is forgotten. Forgetting sooner would let the modem's
# queue fill after every pause, while the rate is found again.
_FORGOTTEN_S = 60


class AutoRate:
    """Estimates the link's rate in one direction, between `low_bps` and `high_bps`.

    `rate_bps` is None until something has shown a limit. `pace` is the fraction of `rate_bps` that
    the shaper should pass just now. `rebase` is called with a delay, in milliseconds, that has
    turned out to be part of the path and not a queue.
    """

    def __init__(
        self,
        low_bps: float,
        high_bps: float,
        target_ms: float | None,
        rebase: Callable[[float], None],
    ) -> None:
        self._low_bps, self._high_bps = low_bps, high_bps
        self._history = History()
        self._by_delay = ByDelay(self._history, target_ms, rebase)
        self._by_backlog = ByBacklog(self._history)
        self._found_bps: float | None = None
        self._peak_bps = self._quiet_s = 0.0
        self.pace = 1.0
        self.target_ms: float | None = None  # for the modem's queue, while that queue can be seen

    @property
    def rate_bps(self) -> float | None:
        return self._found_bps or (self._high_bps if self._high_bps < inf else None)

    def follow(self, step: Step) -> None:
        self._history.add(step)
        rate_bps, pace = self.rate_bps, self.pace
        if step.queue_ms is not None:
            rate_bps, pace = self._by_delay.follow(step, step.queue_ms, rate_bps)
            self.target_ms = self._by_delay.target_ms
        elif not (self._history.queues_ms(_BLIND_S) or self._history.has_pause(0)):
            rate_bps, pace, self.target_ms = self._by_backlog.follow(step, rate_bps), 1, None
        rate_bps = rate_bps and self._relaxed(step, rate_bps)
        if not rate_bps:
            self._found_bps, self.pace = None, 1
            return
        least_bps = min(
            max(
                self._low_bps,
                _ABOVE_CALLS * step.calls_bps + _BESIDE_CALLS_BPS * bool(step.calls_bps),
            ),
            self._high_bps,
        )
        rate_bps = self._found_bps = min(max(rate_bps, least_bps), self._high_bps)
        self.pace = min(max(pace, least_bps / rate_bps), self._high_bps / rate_bps)

    def _relaxed(self, step: Step, rate_bps: float) -> float | None:
        """Raises the rate while the link is quiet, and in the end forgets it. An old estimate says
        little, and one that is too low would slow down every new transfer.
        """
        load_bps = self._history.delivered_bps(0.5)
        self._peak_bps = max(load_bps, self._peak_bps * (1 - step.seconds / _PEAK_MEMORY_S))
        is_quiet = load_bps < _QUIET * rate_bps or load_bps < _MOSTLY_RIGID * step.rigid_bps
        is_quiet &= not self._history.is_backlogged(0.2)
        self._quiet_s = self._quiet_s + step.seconds if is_quiet else 0
        if self._quiet_s > _FORGOTTEN_S:
            self._quiet_s = 0
            return None
        if self._quiet_s > 1 and rate_bps < self._peak_bps:
            return min(rate_bps * (1 + _RETURN_PER_S * step.seconds), self._peak_bps)
        return rate_bps
