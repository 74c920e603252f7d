"""The arrivals that a user's estimator is shown."""

import numpy as np
from numpy.typing import NDArray

from flowrtt import estimator as interface
from flowrtt._native import lib
from flowrtt.common.structs import dtype
from flowrtt.one_way.arrivals import Arrivals, Floats, since_last_gap

MOST_PACKETS = 20_000  # of each flow, which take about 1 MB


def _unwrapped(numbers: NDArray[np.uint32]) -> NDArray[np.int64]:
    steps = np.diff(numbers, prepend=numbers[0]).view(np.int32)
    return int(numbers[0]) + np.cumsum(steps, dtype=np.int64)


def _timestamps(events: Arrivals, name: str) -> NDArray[np.int64]:
    """A packet without the option, such as a reset, repeats its neighbour's value."""
    (having,) = np.nonzero(events["flags"] & lib.ARRIVAL_TIMESTAMP)
    if not having.size:
        return np.zeros(len(events), np.int64)
    latest = np.searchsorted(having, np.arange(len(events)), side="right") - 1
    return _unwrapped(events[name][having])[np.maximum(latest, 0)]


class Window:
    def __init__(self, history_s: float) -> None:
        self._history_us = history_s * 1e6
        self._events: Arrivals = np.empty(0, dtype("arrival_event"))
        self._start_us: int | None = None

    def add(self, events: Arrivals) -> None:
        """Samples that were lost would look like a pause, so the window starts again after them."""
        has_gap, events = since_last_gap(events)
        kept = np.concatenate([self._events[: 0 if has_gap else None], events])[-MOST_PACKETS:]
        # A capture may be slightly out of order.
        times_us = kept["time_us"] = np.maximum.accumulate(kept["time_us"])
        self._start_us = int(times_us[0]) if self._start_us is None else self._start_us
        self._events = kept[times_us >= int(times_us[-1]) - self._history_us]

    def times(self) -> Floats:
        times: Floats = (self._events["time_us"].astype(np.int64) - (self._start_us or 0)) / 1e6
        return times

    def arrivals(self, handshake_ms: float | None) -> interface.Arrivals:
        """New arrays each time, which the user's code may keep or change."""
        events = self._events
        is_quic = bool(events["flags"][-1] & lib.ARRIVAL_QUIC)
        return interface.Arrivals(
            time=self.times(),
            length=events["length"].astype(np.int64),
            seq=_unwrapped(events["seq"]),
            ack=_unwrapped(events["ack"]) * (not is_quic),  # QUIC's events use it for the side
            tsval=_timestamps(events, "tsval"),
            tsecr=_timestamps(events, "tsecr"),
            proto="quic" if is_quic else "tcp",
            handshake_ms=handshake_ms,
        )
