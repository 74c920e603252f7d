"""A rate that the user has given."""

import logging
import math
from collections.abc import Callable

from flowrtt.access.evidence import History, Step
from flowrtt.common.units import scaled

log = logging.getLogger(__name__)

# A download queues in the modem before it reaches us, and that queue drains only while our shaper
# is slower than the link. So the shaper slows down when the modem's queue is longer than this. With
# a lower value, jitter alone would cost throughput.
_ALLOWED_MS = 1.5
# The shaper slows down enough to drain the excess in about this time. A shorter time makes it
# overreact to single samples, and a longer one lets the queue stand for longer.
_DRAIN_MS = 60
# The shaper passes at least this fraction of the rate. That bounds the throughput that a false
# queue can cost, and also how fast a real queue drains.
_LEAST_PACE = 0.8
# While the modem's queue cannot be seen, the shaper always passes this fraction of the rate. Nearer
# to 1 an unseen queue would hardly drain, and a lower value wastes more of the link.
_BLIND_PACE = 0.965
# In this time the slower shaper visibly drains any real queue, so a delay that stays is a longer
# path. A longer time would keep the shaper slow for longer after a route change.
_STUCK_S = 0.6
# An upload queues in the modem only after an upset, such as a stall of the controller or a dip in
# the link's rate. At the usual pace that queue would stand for minutes. Its samples are rough, so
# the shaper slows down only for a queue that has been this long for this time.
_UPSET_MS, _UPSET_S = 15, 0.3

# The given rate looks too high while the modem's queue is above 25 ms and our own is below 5 ms.
# Closer thresholds would warn about jitter and bursts.
_TOO_HIGH_MS, _EMPTY_MS = 25, 5
# The load must also be between these fractions of the given rate. A lighter load is unlikely to be
# the cause of the delay, and a heavier one shows that the link does carry the given rate.
_LEAST_LOAD, _MOST_LOAD = 0.2, 0.97
_PATIENCE_S = 4  # seconds of such evidence before a warning, so that a brief fade causes none
_REPEAT_S = 3600  # the least time between two warnings, so that they do not flood the log


def download_pace(history: History) -> float:
    if not (queues_ms := history.queues_ms(_STUCK_S)):
        return _BLIND_PACE
    return min(1, max(_LEAST_PACE, 1 - (queues_ms[-1] - _ALLOWED_MS) / _DRAIN_MS))


def upload_pace(history: History) -> float:
    queues_ms = history.queues_ms(_UPSET_S)
    return _LEAST_PACE if len(queues_ms) > 1 and min(queues_ms) > _UPSET_MS else 1


class FixedRate:
    """Keeps the given rate, and warns if it seems too high. `pace` is the fraction of the rate that
    the shaper should pass just now, as `pacing` finds it; that is None without a shaper. `option`
    is "download", "upload" or "link-rate".
    """

    target_ms = None

    def __init__(
        self,
        rate_bps: float,
        option: str,
        pacing: Callable[[History], float] | None,
        rebase: Callable[[float], None],
    ) -> None:
        self.rate_bps: float | None = rate_bps
        self.pace = 1.0
        self._option, self._pacing, self._rebase = option, pacing, rebase
        self._slowest_s = 0.0  # for how long the pace has been at its least
        self._history = History()
        self._evidence_s, self._warned_at = 0.0, -math.inf

    def follow(self, step: Step) -> None:
        self._history.add(step)
        queues_ms = self._history.queues_ms(_STUCK_S)
        self.pace = self._pacing(self._history) if self._pacing else 1
        self._slowest_s = self._slowest_s + step.seconds if self.pace == _LEAST_PACE else 0
        if (least_ms := min(queues_ms, default=0)) > _ALLOWED_MS and self._is_longer_path(least_ms):
            self._rebase(least_ms)
            self._history = History()
        elif queues_ms:
            self._check(step, queues_ms[-1])

    def _is_longer_path(self, delay_ms: float) -> bool:
        """The delay stays, though our shaper is the bottleneck and should have drained it."""
        # The slower pace shows in the samples only after it has passed through the queue. A long
        # queue's samples are also rough, and may seem steady over a short time.
        stuck_s = _STUCK_S + 2 * delay_ms / 1000
        if self._pacing and delay_ms > _UPSET_MS and self._slowest_s < stuck_s:
            return False
        is_steady = self._history.is_steady(stuck_s, _ALLOWED_MS)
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
