"""Arrivals as NumPy arrays, for the estimators that are written in Python. Times are in seconds."""

from abc import abstractmethod

import numpy as np
from numpy.typing import NDArray

from flowrtt._native import ffi, lib
from flowrtt.common.structs import dtype
from flowrtt.one_way.estimator import Estimator

Floats = NDArray[np.float64]
Arrivals = NDArray[np.void]  # with the fields of `struct arrival_event`


class ArrayEstimator(Estimator):
    def take(self, hints: "lib.FlowHints", arrivals: "lib.ArrivalEvent", count: int) -> None:
        event = dtype("arrival_event")
        self.hint(hints[0])
        self.add(np.frombuffer(ffi.buffer(arrivals, count * event.itemsize), event))

    def hint(self, hints: "lib.FlowHints") -> None:
        """Called before each `add`. The hints are valid only during the call."""

    @abstractmethod
    def add(self, arrivals: Arrivals) -> None:
        """Takes the flow's next packets. The array is valid only during the call."""


def since_last_gap(arrivals: Arrivals) -> tuple[bool, Arrivals]:
    """Whether samples were lost, which would look like a pause, and those that came after."""
    gaps = np.flatnonzero(arrivals["flags"] & lib.ARRIVAL_AFTER_GAP)
    return (True, arrivals[gaps[-1] :]) if gaps.size else (False, arrivals)


class WindowEstimator(ArrayEstimator):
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
