"""What the data planes that run in real time share."""

import select
import time
from abc import abstractmethod
from functools import cache
from pathlib import Path

from flowrtt.dataplanes import DataPlane, Progress

# The rings hold a few tens of milliseconds of a fast link, so they are emptied sooner when busy.
# Each waking costs time even without events, so a home router empties them later when all is calm.
# Without a WAN, the link may be so fast that a sudden burst would overflow them in that time.
_BUSY_POLL_US, _POLL_US, _CALM_POLL_US = 3000, 20_000, 50_000
_BUSY_PER_US, _CALM_PER_US = 0.02, 0.001  # rates of events
_CALM_AFTER_US = 1_000_000


@cache
def _namespace_offset_ns() -> int:
    """A time namespace shifts our monotonic clock, but not that of bpf_ktime_get_ns()."""
    try:
        lines = Path("/proc/self/timens_offsets").read_text().splitlines()
        if not Path("/proc/self/ns/time").samefile("/proc/self/ns/time_for_children"):
            return 0  # the offsets are those of a namespace that only our children would enter
    except OSError:  # the kernel has no time namespaces
        return 0
    _, seconds, nanoseconds = lines[0].split()
    return int(seconds) * 10**9 + int(nanoseconds)


class LivePlane(DataPlane):
    is_live = True
    _polled_us = _lively_us = _events = 0

    @abstractmethod
    def deliver_events(self) -> bool:
        """Gives the sink those that are waiting. False if it filled up first."""

    @abstractmethod
    def events_delivered(self) -> int:
        """A rough count so far."""

    def advance(self, deadline_us: int) -> Progress:
        while True:
            stopping = self.should_stop()
            delivered = self.deliver_events()
            # The deadline comes first, or a flood of events would put off every report.
            if (left_us := deadline_us - (now_us := self.now_us())) <= 0 and not stopping:
                return Progress.DEADLINE
            if stopping and (delivered or left_us <= 0):
                return Progress.ENDED
            if not delivered:
                return Progress.SINK_FULL
            per_us = self.sample_event_rate(now_us)
            pause_us = _CALM_POLL_US if self.is_calm(now_us) else _POLL_US
            pause_us = _BUSY_POLL_US if per_us > _BUSY_PER_US else pause_us
            select.select([], [], [], min(left_us, pause_us) / 1e6)

    def is_calm(self, now_us: int) -> bool:
        """Whether events have lately been so few that the rings can wait."""
        return bool(self.settings.has_wan) and now_us > self._lively_us + _CALM_AFTER_US

    def sample_event_rate(self, now_us: int) -> float:
        """The events per microsecond since the last sample. `is_calm` goes by these samples."""
        earlier, self._events = self._events, self.events_delivered()
        per_us = (self._events - earlier) / max(1, now_us - self._polled_us)
        self._polled_us = now_us
        if per_us > _CALM_PER_US:
            self._lively_us = now_us
        return per_us

    def now_us(self) -> int:
        return (time.monotonic_ns() - _namespace_offset_ns()) // 1000

    def clock_offset_us(self) -> int:
        return time.time_ns() // 1000 - self.now_us()
