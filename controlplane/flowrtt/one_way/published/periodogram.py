"""The Lomb periodogram of unevenly spaced samples, at once or updated per sample."""

from functools import cache
from itertools import count, takewhile
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from flowrtt._native import ffi, lib
from flowrtt.one_way.arrivals import Floats


class Grid(NamedTuple):
    """Evenly spaced frequencies."""

    lowest_hz: float
    step_hz: float
    size: int

    @property
    def frequencies(self) -> Floats:
        return self.lowest_hz + self.step_hz * np.arange(self.size, dtype=np.float64)


@cache
def kernels() -> list[str]:
    """The vector kernels that this processor runs, best first."""
    return [
        ffi.string(name).decode() for name in takewhile(bool, map(lib.lomb_kernel_name, count()))
    ]


def _number(kernel: str | None) -> int:
    return kernels().index(kernel) if kernel else 0


def doubles(array: ArrayLike) -> "lib.Array[float]":
    return ffi.from_buffer("double[]", np.ascontiguousarray(array, np.float64))


def _samples(
    times: ArrayLike, values: ArrayLike
) -> tuple["lib.Array[float]", "lib.Array[float]", int]:
    packed_times, packed_values = doubles(times), doubles(values)
    if len(packed_times) != len(packed_values):
        raise ValueError("times and values differ in length")
    return packed_times, packed_values, len(packed_times)


class OnlinePeriodogram:
    """The periodogram of the last `window` samples. A sample costs O(grid size)."""

    def __init__(self, window: int, grid: Grid, kernel: str | None = None) -> None:
        if window < 1 or grid.size < 1:
            raise ValueError("the window and the grid must not be empty")
        lomb = lib.lomb_new(window, grid.size, _number(kernel))
        if not lomb:
            raise MemoryError
        self._lomb = ffi.gc(lomb, lib.lomb_free)
        self.grid = grid
        self.move_grid(grid.lowest_hz, grid.step_hz)

    def move_grid(self, lowest_hz: float, step_hz: float) -> None:
        self.grid = Grid(lowest_hz, step_hz, self.grid.size)
        lib.lomb_set_grid(self._lomb, lowest_hz, step_hz)

    def load(self, times: ArrayLike, values: ArrayLike) -> None:
        """Starts afresh with these samples."""
        lib.lomb_load(self._lomb, *_samples(times, values))

    def push(self, times: ArrayLike, values: ArrayLike) -> None:
        lib.lomb_push(self._lomb, *_samples(times, values))

    def power(self) -> Floats:
        """Of the centred samples, over their variance: noise gives about 1."""
        power = np.empty(self.grid.size)
        lib.lomb_power(self._lomb, doubles(power))
        return power


def periodogram(
    times: ArrayLike, values: ArrayLike, grid: Grid, kernel: str | None = None
) -> Floats:
    """What `OnlinePeriodogram.power` would give for these samples."""
    power = np.empty(grid.size)
    if not lib.lomb_periodogram(*_samples(times, values), *grid, _number(kernel), doubles(power)):
        raise MemoryError
    return power
