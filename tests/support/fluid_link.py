"""A download as a fluid, for what would take too long with real traffic.

sender --> the link's buffer --> our shaper and queue --> a round trip --> sender
"""

from collections import deque
from math import inf
from statistics import fmean

from flowrtt.access.auto_rate import AutoRate
from flowrtt.access.evidence import Step

TICK_S, TICKS = 0.005, 10
RTT_MS = 30


class FluidLink:
    """Its attributes may be changed between runs. The sender keeps one window in flight."""

    def __init__(self, mbps, low=2e5, high=inf, target_ms=None, shows_delay=True, is_full=False):
        self.mbps, self.rtt_ms, self.wants_mbps, self.shows_delay = mbps, RTT_MS, inf, shows_delay
        self.rate = AutoRate(low, high, target_ms, self._rebase)
        self._time = self._ours = 0
        self._buffer = is_full * 0.2 * mbps * 1e6
        self._returning = deque([is_full * TICK_S * mbps * 1e6] * round(RTT_MS / 1000 / TICK_S))
        self._base_ms = inf
        if not is_full:
            self.wants_mbps = 0
            self.run(0.5)
            self.wants_mbps = inf

    def run(self, seconds):
        """Returns the mean Mb/s that got through, and the mean queue at the link in ms."""
        steps = [self._step() for _ in range(round(seconds / TICK_S / TICKS))]
        return tuple(map(fmean, zip(*steps, strict=True)))

    def _rebase(self, ms):
        self._base_ms += ms

    def _step(self):
        rate_bps, link_bps = self.rate.rate_bps, self.mbps * 1e6
        # With a cap it has a few ms to spare, and without one it fills the buffer.
        window = link_bps * (self.rtt_ms + 200) / 1000
        if rate_bps:
            window = rate_bps * (self.rtt_ms + 3 + (self.rate.target_ms or 15)) / 1000
        arrived = passed = 0
        for _ in range(TICKS):
            room = window - self._buffer - self._ours - sum(self._returning)
            self._buffer += min(max(0, room), self.wants_mbps * 1e6 * TICK_S)
            crossing = min(self._buffer, link_bps * TICK_S)
            leaving = min(self._ours + crossing, (rate_bps or inf) * self.rate.pace * TICK_S)
            self._buffer, self._ours = self._buffer - crossing, self._ours + crossing - leaving
            self._returning.append(leaving)
            while len(self._returning) >= self.rtt_ms / 1000 / TICK_S:
                self._returning.popleft()
            arrived, passed = arrived + crossing, passed + leaving
        seconds, queue_ms = TICK_S * TICKS, 1000 * self._buffer / link_bps
        self._time += seconds
        self.rate.follow(self._evidence(seconds, arrived / seconds, self.rtt_ms + queue_ms))
        return passed / seconds / 1e6, queue_ms

    def _evidence(self, seconds, delivered_bps, delay_ms):
        is_draining = delay_ms < self._base_ms - 3 < inf
        self._base_ms = min(self._base_ms, delay_ms)
        seen_ms = delay_ms - self._base_ms if self.shows_delay and delivered_bps else None
        own_ms = 1000 * self._ours / (self.rate.rate_bps or 1) * (self._ours > 1)
        step = Step(self._time, seconds, delivered_bps, seen_ms, own_ms, self.rtt_ms, is_draining)
        step.has_bulk, step.may_queue = delivered_bps > 2e5, delay_ms > self.rtt_ms + 15
        step.offered_bps = delivered_bps
        return step
