"""What an estimator takes and gives. Times are in seconds, unless a name says otherwise."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray

from flowrtt._native import lib
from flowrtt.collector.binding import Estimate
from flowrtt.common.structs import CData

Floats = NDArray[np.float64]
Arrivals = NDArray[np.void]  # with the fields of `struct arrival_event`


class Estimator(ABC):
    now_us = 0  # the data plane's time, as of the next call of `estimate`

    def hint(self, hints: CData) -> None:  # noqa: B027
        """Takes the flow's `struct flow_hints`, before each `add`. It is only lent."""

    @abstractmethod
    def add(self, arrivals: Arrivals) -> None:
        """Takes the flow's next packets. The array is only lent."""

    @abstractmethod
    def estimate(self) -> Estimate | None: ...

    @abstractmethod
    def recent_times(self) -> Floats:
        """The latest arrivals, for a periodogram to look at."""


def since_last_gap(arrivals: Arrivals) -> tuple[bool, Arrivals]:
    """Whether samples were lost, which would look like a pause, and those that came after."""
    gaps = np.flatnonzero(arrivals["flags"] & lib.ARRIVAL_AFTER_GAP)
    return (True, arrivals[gaps[-1] :]) if gaps.size else (False, arrivals)


class WindowEstimator(Estimator):
    """Keeps the latest arrivals' times and sizes."""

    def __init__(self, packets: int) -> None:
        self._kept = packets
        self.times: Floats = np.empty(0)
        self.sizes: Floats = np.empty(0)

    def add(self, arrivals: Arrivals) -> None:
        gap, arrivals = since_last_gap(arrivals)
        kept = slice(0 if gap else None)
        times = np.concatenate([self.times[kept], arrivals["time_us"] / 1e6])[-self._kept :]
        self.times = np.maximum.accumulate(times)  # a capture may be slightly out of order
        self.sizes = np.concatenate([self.sizes[kept], arrivals["length"]])[-self._kept :]

    def recent_times(self) -> Floats:
        return self.times[np.searchsorted(self.times, self.times[-1] - 2) :]


def log_gaps(times: Floats) -> Floats:
    gaps: Floats = np.log(np.maximum(np.diff(times), 1e-6))
    return gaps
