"""The managed link's state, from the data plane's virtual queue."""

from flowrtt.dataplanes import DataPlane
from flowrtt.policy import LinkState

# The virtual queue drains at this fraction of the link's rate. The real queue then stays shorter
# than the virtual queue, even though the link's overheads are not known exactly.
VIRTUAL_RATE = 0.985
# The qdisc's rate is measured over several steps, so that a burst or a late reading matters little.
_RATE_WINDOW_US = 240_000
_SMOOTHING = 0.3  # the weight of each new measurement, so that one odd window has little effect


class ManagedLink:
    """Until `set_rate` is called, the link's rate is learnt from the interface's qdisc, and the
    virtual queue is kept as long as that qdisc's backlog.
    """

    def __init__(self, plane: DataPlane, number: int) -> None:
        self._plane, self._follows_real_queue = plane, True
        self.shared = plane.link + number  # its `struct link`
        self._rate_bps = 0.0
        self._time_us, self._offered = plane.now_us(), 0
        self._measured_us, self._sent, self._was_busy = 0, 0, False

    @property
    def rate_bps(self) -> int | None:
        """The rate that was given or learnt from the qdisc. None while it is unknown."""
        return round(self._rate_bps / (1 if self._follows_real_queue else VIRTUAL_RATE)) or None

    def set_rate(self, rate_bps: float) -> None:
        self._follows_real_queue, self._rate_bps = False, rate_bps * VIRTUAL_RATE
        self.shared.ps_per_byte = round(8e12 / self._rate_bps)

    def observe(self) -> LinkState | None:
        """None until the rate is known. A rate is learnt only once the qdisc has had a backlog."""
        link, now_us = self.shared, self._plane.now_us()
        step_s, self._time_us = max(now_us - self._time_us, 1) / 1e6, now_us
        offered, self._offered = link.bytes - self._offered, link.bytes
        if self._follows_real_queue:
            self._follow_real_queue(now_us)
        if not self._rate_bps:
            return None
        link.ps_per_byte = round(8e12 / self._rate_bps)
        queue_ms = max(0, link.drained_ns / 1e6 - now_us / 1e3)
        return LinkState(now_us / 1e6, step_s, self._rate_bps, 8 * offered / step_s, queue_ms)

    def skip_to(self, time_us: int) -> LinkState:
        """The time until then, as a step without traffic."""
        step_s, self._time_us = max(time_us - self._time_us, 1) / 1e6, time_us
        return LinkState(time_us / 1e6, step_s, self._rate_bps, 0, 0)

    def set_backlog(self, now_us: int, backlog_bytes: int) -> float:
        """Sets the virtual queue to a real queue's backlog. Returns its delay in milliseconds."""
        queue_ns = round(8e9 * backlog_bytes / self._rate_bps)
        self.shared.drained_ns = now_us * 1000 + queue_ns
        return queue_ns / 1e6

    def _follow_real_queue(self, now_us: int) -> None:
        backlog, sent = self._plane.measured_queue()
        self._was_busy &= backlog > 0
        if now_us - self._measured_us >= _RATE_WINDOW_US:
            rate_bps = 8e6 * (sent - self._sent) / (now_us - self._measured_us)
            # A link that was idle for part of the window sent less than its rate. Such a window can
            # therefore raise the estimate, but not lower it.
            if rate_bps > 0 and (self._was_busy or 0 < self._rate_bps < rate_bps):
                self._rate_bps += (_SMOOTHING if self._rate_bps else 1) * (
                    rate_bps - self._rate_bps
                )
            self._measured_us, self._sent, self._was_busy = now_us, sent, backlog > 0
        if self._rate_bps:
            self.set_backlog(now_us, backlog)
