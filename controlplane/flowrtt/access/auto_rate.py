"""A rate that follows the link."""

from collections.abc import Callable
from math import inf

from flowrtt.access.by_backlog import ByBacklog
from flowrtt.access.by_delay import ByDelay
from flowrtt.access.evidence import History, Step

_BLIND_S = 0.7  # without a sample of the queue for so long, only our own backlog is left to go by
_ABOVE_CALLS, _BESIDE_CALLS_BPS = 1.1, 3e5  # so that a voice call stays within its host's share
# While the link is hardly used, the rate returns to its recent peak, and then it is forgotten.
_QUIET, _RETURN_PER_S, _PEAK_MEMORY_S, _FORGOTTEN_S = 0.5, 2, 30, 60


class AutoRate:
    """`rate_bps` is None while nothing has shown a limit, and `pace` is the part of it that the
    shaper should pass just now. `rebase` takes a delay that has turned out to be no queue.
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
        self.target_ms: float | None = None  # the link's queue that it aims for, if it sees one

    @property
    def rate_bps(self) -> float | None:
        return self._found_bps or (self._high_bps if self._high_bps < inf else None)

    def follow(self, step: Step) -> None:
        self._history.add(step)
        rate_bps, pace = self.rate_bps, self.pace
        if step.queue_ms is not None:
            rate_bps, pace = self._by_delay.follow(step, step.queue_ms, rate_bps)
            self.target_ms = self._by_delay.target_ms
        elif not self._history.queues_ms(_BLIND_S):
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
        """An old rate says little, and one that is too low would slow down every new transfer."""
        load_bps = self._history.delivered_bps(0.5)
        self._peak_bps = max(load_bps, self._peak_bps * (1 - step.seconds / _PEAK_MEMORY_S))
        is_quiet = load_bps < _QUIET * rate_bps or load_bps < 1.5 * step.rigid_bps
        is_quiet &= not self._history.is_backlogged(0.2)
        self._quiet_s = self._quiet_s + step.seconds if is_quiet else 0
        if self._quiet_s > _FORGOTTEN_S:
            self._quiet_s = 0
            return None
        if self._quiet_s > 1 and rate_bps < self._peak_bps:
            return min(rate_bps * (1 + _RETURN_PER_S * step.seconds), self._peak_bps)
        return rate_bps
