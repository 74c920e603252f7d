"""What one TCP connection shows of the queues between us and its remote host.

The remote leg, less the least that it has been, is the sum of the queues in both directions. The
time at which a packet is seen, less its TSval, changes only with the queue toward us.
"""

from collections import deque
from math import inf

from flowrtt._native import lib

# The usual lengths of a timestamp's tick in milliseconds, and how far the measured length may be
# off while a flow is young, since a queue that grows stretches it.
_TICKS_MS, _YOUNG_FACTOR, _OLD_FACTOR, _OLD_S = (0.001, 1, 4, 10), 1.55, 1.02, 30
_LEAST_SPAN_S = 0.15
# New least delays that follow each other closely are a queue that drains, if they add up to this.
_FALL_MS, _FALL_GAP_S = 4, 0.25
# Clocks are allowed to differ by 1,000 ppm. A larger gap is a queue that grew between two samples.
_DRIFT_BLOCK_S, _DRIFT_MARGIN_MS, _MOST_DRIFT_MS = 1, 2, 1
_NEAR_S = 0.1  # a wait in our own queue holds for a packet that came within this time of it
_KEPT_WAITS = 40  # steps, which cover a leg of two seconds


class Path:
    """`down_ms` and `up_ms` are the access link's queues when it is first seen, as far as known."""

    def __init__(self, row: "lib.PathRow", time: float, down_ms: float, up_ms: float) -> None:
        self.server, self.began, self.seen_at = row.server, time, time
        # The latest samples and their times.
        self.up_ms = self.down_ms = self.wait_ms = 0.0
        self.up_at = self.down_at = -inf
        self.fell_at = -inf  # when it last showed that a queue had been taken for its base
        self.base_leg_ms = row.handshake_ms - down_ms - up_ms if row.handshake_ms else inf
        self._fall_ms = self._fall_at = 0.0
        self._first_queues_ms = down_ms, up_ms
        self._tsval, self._ticks = row.first_tsval, 0
        self._first_us = row.first_us if row.first_tsval else 0
        self._tick_ms: float | None = None
        self._base_down_ms = -down_ms
        self._waits: deque[tuple[float, float | None]] = deque(maxlen=_KEPT_WAITS)
        self._block_at, self._least_down_ms, self._least_both_ms = time, inf, inf

    def follow(
        self, row: "lib.PathRow", time: float, wait_ms: float | None, down_ms: float
    ) -> None:
        """`wait_ms` is what its upload now waits in our own queue, and `down_ms` the link's queue
        toward us in the last step.
        """
        self._waits.append((time, wait_ms))
        self.seen_at = time
        if row.tsval and row.tsval != self._tsval:
            self._add_timestamp(row)
        if row.leg_ms:
            # The leg's answer came between this timestamp and the one before.
            self._add_leg(row, max(down_ms, self.down_ms))
            row.leg_ms = 0
        if time >= self._block_at + _DRIFT_BLOCK_S:
            self._allow_for_drift(time)

    def rebase(self, down_ms: float, up_ms: float) -> None:
        """So much of each queue has turned out to be the path's own length."""
        self.base_leg_ms += down_ms + up_ms
        self._base_down_ms += down_ms
        self.up_ms = max(0, self.up_ms - up_ms)
        self.down_ms = max(0, self.down_ms - down_ms)
        self._least_down_ms = self._least_both_ms = inf

    def _add_leg(self, row: "lib.PathRow", down_ms: float) -> None:
        sent_at = row.leg_us / 1e6 - row.leg_ms / 1000
        known_at, wait_ms = min(self._waits, key=lambda wait: abs(wait[0] - sent_at))
        if row.leg_is_of_data and (wait_ms is None or abs(known_at - sent_at) > _NEAR_S):
            return
        self.wait_ms = (wait_ms or 0) * row.leg_is_of_data
        if self.base_leg_ms == inf:
            self.base_leg_ms = row.leg_ms - self.wait_ms - sum(self._first_queues_ms)
        # The wait is only an estimate, so a leg lowers the base only by what it shows by itself.
        base_ms = min(self.base_leg_ms, row.leg_ms - self.wait_ms / 2)
        self._note_fall(self.base_leg_ms - base_ms, row.leg_us / 1e6)
        self.base_leg_ms = base_ms
        both_ms = max(0, row.leg_ms - self.wait_ms - self.base_leg_ms)
        self.up_ms, self.up_at = max(0, both_ms - down_ms), row.leg_us / 1e6
        self._least_both_ms = min(self._least_both_ms, both_ms)

    def _add_timestamp(self, row: "lib.PathRow") -> None:
        self._ticks += (row.tsval - self._tsval + 2**31) % 2**32 - 2**31 if self._first_us else 0
        self._tsval, self._first_us = row.tsval, self._first_us or row.last_us
        span_ms = (row.last_us - self._first_us) / 1000
        if span_ms < 1000 * _LEAST_SPAN_S or self._ticks <= 0:
            return
        measured_ms = span_ms / self._ticks
        factor = _YOUNG_FACTOR if span_ms < 1000 * _OLD_S else _OLD_FACTOR
        tick_ms = next((ms for ms in _TICKS_MS if 1 / factor < measured_ms / ms < factor), None)
        if tick_ms != self._tick_ms:
            self._tick_ms, self._base_down_ms = tick_ms, -self._first_queues_ms[0]
        if tick_ms:
            delay_ms = span_ms - self._ticks * tick_ms
            self._note_fall(self._base_down_ms - delay_ms, row.last_us / 1e6)
            self._base_down_ms = min(self._base_down_ms, delay_ms)
            # A packet is sent half a tick after its TSval began, on average.
            self.down_ms = max(0, delay_ms - self._base_down_ms - tick_ms / 2)
            self.down_at = row.last_us / 1e6
            self._least_down_ms = min(self._least_down_ms, self.down_ms)

    def _note_fall(self, ms: float, time: float) -> None:
        if ms <= 0:
            return
        self._fall_ms = ms + self._fall_ms * (time < self._fall_at + _FALL_GAP_S)
        self._fall_at = time
        self.fell_at = time if self._fall_ms > _FALL_MS else self.fell_at

    def _allow_for_drift(self, time: float) -> None:
        """One direction cannot hold more than both. If it seems to, the host's clock is slow."""
        excess_ms = self._least_down_ms - self._least_both_ms
        if _DRIFT_MARGIN_MS < excess_ms < inf:
            self._base_down_ms += min(excess_ms, _MOST_DRIFT_MS)
        self._block_at, self._least_down_ms, self._least_both_ms = time, inf, inf
