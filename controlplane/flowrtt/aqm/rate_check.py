"""Noticing that the link is slower than the rate that was given for it."""

import logging
import math
from collections.abc import Sequence

from flowrtt.common.units import scaled
from flowrtt.policy import FlowState, LinkState

log = logging.getLogger(__name__)

_RISE_MS = 25  # over a flow's least RTT
_EMPTY_MS = 5
_LEAST_LOAD = 0.2  # of the rate: with less, the queue is more likely in the other direction
_MEMORY_S, _PATIENCE_S, _REPEAT_S = 1, 3, 3600


class RateCheck:
    """If the rate is too high, the queue forms in the modem, and our own stays empty."""

    def __init__(self, direction: str | None) -> None:
        self._option = direction or "link-rate"
        self._least_ms: dict[int, float] = {}
        self._load_bps = self._queue_ms = self._evidence_s = 0.0
        self._warned_at = -math.inf

    def follow(self, link: LinkState, flows: Sequence[FlowState]) -> None:
        weight = min(1, link.step_s / _MEMORY_S)
        self._load_bps += weight * (link.load_bps - self._load_bps)
        self._queue_ms += weight * (link.queue_ms - self._queue_ms)
        rtts = {f.id: ms - (f.queue_ms or 0) for f in flows if (ms := f.latest_rtt_ms or f.rtt_ms)}
        self._least_ms = {n: min(ms, self._least_ms.get(n, ms)) for n, ms in rtts.items()}
        # A queue at the link shows in every flow, and one further away only in some.
        rises = sorted(ms - self._least_ms[n] for n, ms in rtts.items())
        rise_ms = rises[len(rises) // 3] if rises else 0
        is_loaded = _LEAST_LOAD * link.rate_bps < self._load_bps < link.rate_bps
        holds = rise_ms > _RISE_MS and self._queue_ms < _EMPTY_MS and is_loaded
        self._evidence_s = max(0, self._evidence_s + (link.step_s if holds else -link.step_s))
        if self._evidence_s > _PATIENCE_S and link.time > self._warned_at + _REPEAT_S:
            self._warned_at, self._evidence_s = link.time, 0
            log.warning(
                "the RTT rises by %.0f ms under load though our own queue is empty, so --%s is "
                "probably too high; the link carried %sbit/s",
                *(rise_ms, self._option, scaled(self._load_bps)),
            )
