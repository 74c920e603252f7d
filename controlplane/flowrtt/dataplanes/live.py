"""What the data planes that run in real time share."""

import select
import time
from abc import abstractmethod

from flowrtt.dataplanes import DataPlane, Progress

_POLL_US = 20_000


class LivePlane(DataPlane):
    is_live = True

    @abstractmethod
    def deliver_events(self) -> bool:
        """Gives the sink those that are waiting. False if it filled up first."""

    def advance(self, deadline_us: int) -> Progress:
        while True:
            stopping = self.should_stop()
            delivered = self.deliver_events()
            # The deadline comes first, or a flood of events would put off every report.
            if (left_us := deadline_us - self.now_us()) <= 0 and not stopping:
                return Progress.DEADLINE
            if stopping and (delivered or left_us <= 0):
                return Progress.ENDED
            if not delivered:
                return Progress.SINK_FULL
            select.select([], [], [], min(left_us, _POLL_US) / 1e6)

    def now_us(self) -> int:
        return time.monotonic_ns() // 1000  # the clock of bpf_ktime_get_ns()

    def clock_offset_us(self) -> int:
        return time.time_ns() // 1000 - self.now_us()
