"""What one TCP connection shows of the queues between us and its remote host.

The remote leg minus its minimum is the sum of the queues in both directions. A packet's arrival
time minus its TSval changes only with the download's queue. The upload's queue is the difference
between the two.
"""

from collections import deque
from math import inf

from flowrtt._native import lib

# The usual tick lengths of TCP timestamp clocks. A measured tick is rounded to one of these, since
# even a small error in the tick would look like a queue that keeps growing.
_TICKS_MS = (0.001, 1, 4, 10)
# In a young flow, a growing queue stretches the measured tick, so it may be off by this factor. At
# 1.6, the ranges around 4 ms and 10 ms would overlap.
_YOUNG_FACTOR = 1.55
# After 30 s a queue hardly affects the measured tick, so it must be within 2% of a usual length. A
# clock with any other tick is not used.
_OLD_FACTOR, _OLD_S = 1.02, 30
_LEAST_SPAN_S = 0.15  # a shorter span has too few ticks of a slow clock to measure their length
# A run of new minimum delays shows that a queue is draining, if they lower the minimum by more than
# 4 ms in all and come less than 0.25 s apart. Smaller or rarer falls may be jitter or clock drift.
_FALL_MS, _FALL_GAP_S = 4, 0.25
# Clock drift is corrected by at most 1 ms in each second, which is 1,000 ppm. A larger error is not
# drift, but a queue that grew between two samples.
_DRIFT_BLOCK_S, _MOST_DRIFT_MS = 1, 1
_DRIFT_MARGIN_MS = 2  # a smaller error may be the timestamps' rounding, and is not corrected
# A reading of our own queue's delay applies to packets sent within this time of it. The queue may
# have changed too much for an older reading to be subtracted from a leg.
_NEAR_S = 0.1
_KEPT_WAITS = 40  # one reading for each step, which is enough for a leg of two seconds


class Path:
    """`down_ms` and `up_ms` are the access link's queues when the connection is first seen, or 0 if
    they are unknown. They are subtracted from its first delays to give its base delays.
    """

    def __init__(self, row: "lib.PathRow", time: float, down_ms: float, up_ms: float) -> None:
        self.server, self.began, self.seen_at = row.server, time, time
        # The latest samples and their times.
        self.up_ms = self.down_ms = self.wait_ms = 0.0
        self.up_at = self.down_at = -inf
        self.fell_at = -inf  # when its delay last fell clearly below its base delay
        self.base_leg_ms = max(0, row.handshake_ms - down_ms - up_ms) if row.handshake_ms else inf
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
        """Takes in the row's new samples. `wait_ms` is the delay that the connection's upload now
        has in our own queue, and `down_ms` is the link's download queue in the last step.
        """
        self._waits.append((time, wait_ms))
        self.seen_at = time
        if row.tsval and row.tsval != self._tsval:
            self._add_timestamp(row)
        if row.leg_ms:
            # The answer that ended the leg came between the last step and this one, so it may have
            # met the download queue of either step. The larger is assumed.
            self._add_leg(row, max(down_ms, self.down_ms))
            row.leg_ms = 0
        if time >= self._block_at + _DRIFT_BLOCK_S:
            self._allow_for_drift(time)

    def rebase(self, down_ms: float, up_ms: float) -> None:
        """Moves these delays from the queues to the base delays, as the path has grown longer."""
        self.base_leg_ms += down_ms + up_ms
        self._base_down_ms += down_ms
        self.up_ms = max(0, self.up_ms - up_ms)
        self.down_ms = max(0, self.down_ms - down_ms)
        self._least_down_ms = self._least_both_ms = inf

    def _add_leg(self, row: "lib.PathRow", down_ms: float) -> None:
        sent_at = row.leg_us / 1e6 - row.leg_ms / 1000
        known_at, wait_ms = self._nearest_wait(sent_at)
        if row.leg_is_of_data and (wait_ms is None or abs(known_at - sent_at) > _NEAR_S):
            return
        self.wait_ms = (wait_ms or 0) * row.leg_is_of_data
        if self.base_leg_ms == inf:
            self.base_leg_ms = max(0, row.leg_ms - self.wait_ms - sum(self._first_queues_ms))
        # The wait is only an estimate, and too high an estimate would lower the base for good. So
        # only half of the shortest wait around that time is subtracted here, and nothing of a wait
        # that is longer than the leg itself.
        is_possible = 0 < self.wait_ms < row.leg_ms
        sure_ms = min(self.wait_ms, self._least_wait(sent_at)) / 2 if is_possible else 0
        base_ms = min(self.base_leg_ms, row.leg_ms - sure_ms)
        self._note_fall(self.base_leg_ms - base_ms, row.leg_us / 1e6)
        self.base_leg_ms = base_ms
        both_ms = max(0, row.leg_ms - self.wait_ms - self.base_leg_ms)
        self.up_ms, self.up_at = max(0, both_ms - down_ms), row.leg_us / 1e6
        self._least_both_ms = min(self._least_both_ms, both_ms)

    def _nearest_wait(self, time: float) -> tuple[float, float | None]:
        later = self._waits[-1]
        for earlier in reversed(self._waits):
            if earlier[0] <= time:
                return earlier if time - earlier[0] <= later[0] - time else later
            later = earlier
        return later

    def _least_wait(self, time: float) -> float:
        """A sender that stops and starts may find our queue empty between two readings of it."""
        return min((ms or 0 for at, ms in self._waits if abs(at - time) <= _NEAR_S), default=0)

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
        """The download's queue cannot exceed the sum of both queues. If it seems to, the remote
        host's clock is slow, and the base delay is raised to make up for that.
        """
        excess_ms = self._least_down_ms - self._least_both_ms
        if _DRIFT_MARGIN_MS < excess_ms < inf:
            self._base_down_ms += min(excess_ms, _MOST_DRIFT_MS)
        self._block_at, self._least_down_ms, self._least_both_ms = time, inf, inf
