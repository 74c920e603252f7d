"""A rate that the user has given."""

import logging
import math
from collections.abc import Callable

from flowrtt.access.evidence import History, Step
from flowrtt.common.units import scaled

log = logging.getLogger(__name__)

# A download queues before it reaches us, and that queue drains only as fast as our shaper is slower
# than the link. So the shaper slows down while there is one, and always if we cannot see it.
_ALLOWED_MS, _DRAIN_MS, _LEAST_PACE, _BLIND_PACE = 1.5, 60, 0.8, 0.965
_STUCK_S = 0.6  # by then the slower shaper has drained any real queue visibly
_TOO_HIGH_MS, _LEAST_LOAD, _MOST_LOAD = 25, 0.2, 0.97
_EMPTY_MS, _PATIENCE_S, _REPEAT_S = 5, 4, 3600


class FixedRate:
    """`pace` is the part of the rate that the shaper should pass just now."""

    target_ms = None

    def __init__(
        self, rate_bps: float, option: str, is_paced: bool, rebase: Callable[[float], None]
    ) -> None:
        self.rate_bps: float | None = rate_bps
        self.pace = 1.0
        self._option, self._is_paced, self._rebase = option, is_paced, rebase
        self._history = History()
        self._evidence_s, self._warned_at = 0.0, -math.inf

    def follow(self, step: Step) -> None:
        self._history.add(step)
        queues_ms = self._history.queues_ms(_STUCK_S)
        if self._is_paced and not queues_ms:
            self.pace = _BLIND_PACE
        elif self._is_paced:
            self.pace = min(1, max(_LEAST_PACE, 1 - (queues_ms[-1] - _ALLOWED_MS) / _DRAIN_MS))
        if min(queues_ms, default=0) > _ALLOWED_MS and self._is_longer_path():
            self._rebase(min(queues_ms))
            self._history = History()
        elif queues_ms:
            self._check(step, queues_ms[-1])

    def _is_longer_path(self) -> bool:
        """The delay stays, though our shaper is the bottleneck and should have drained it."""
        is_steady = self._history.is_steady(_STUCK_S, _ALLOWED_MS)
        return is_steady and self._history.is_backlogged(_STUCK_S)

    def _check(self, step: Step, queue_ms: float) -> None:
        """If the rate is too high, the queue forms in the modem, and our own stays empty."""
        assert self.rate_bps
        load_bps = self._history.delivered_bps(1)
        is_loaded = _LEAST_LOAD * self.rate_bps < load_bps < _MOST_LOAD * self.rate_bps
        is_slowed = self.pace < 1 and load_bps > 0.97 * self.pace * self.rate_bps
        holds = queue_ms > _TOO_HIGH_MS and step.own_queue_ms < _EMPTY_MS and is_loaded
        change_s = step.seconds if holds and not is_slowed else -step.seconds
        self._evidence_s = max(0, self._evidence_s + change_s)
        if self._evidence_s > _PATIENCE_S and step.time > self._warned_at + _REPEAT_S:
            self._warned_at, self._evidence_s = step.time, 0
            log.warning(
                "the RTT rises by %.0f ms under load though our own queue is empty, so --%s is "
                "probably too high; the link carried %sbit/s",
                *(queue_ms, self._option, scaled(load_bps)),
            )
