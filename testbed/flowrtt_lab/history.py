"""What a bottleneck could carry, what it carried and its queue over time, and how they settle."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from flowrtt_lab.rates import Rates

Floats = NDArray[np.float64]
# A change of rate is a step if it is this large, and the rates on both sides last for this long.
_STEP_FACTOR, _STEP_LASTS_S = 1.2, 2
# Settled means that each window of `_WINDOW_S` meets the bound, for `_HOLDS_S`.
_BIN_S, _WINDOW_S, _HOLDS_S = 0.05, 0.25, 1.5
_SETTLED_USE, _SETTLED_QUEUE_MS = 0.8, 25


def warm_up_s(seconds: float) -> float:
    """How much of a scenario of that length the figures leave out."""
    return min(10, seconds / 3)


def bin_edges(seconds: float, bin_s: float) -> Floats:
    return np.arange(0, seconds + bin_s / 2, bin_s, dtype=float)


def binned(times: Floats, values: Floats, edges: Floats) -> list[Floats]:
    """The values between each two edges."""
    order = np.argsort(times)
    return np.split(values[order], np.searchsorted(times[order], edges))[1:-1]


def medians(times: Floats, values: Floats, edges: Floats) -> Floats:
    """Between each two edges, or NaN where there is no value."""
    return np.array([np.median(v) if v.size else np.nan for v in binned(times, values, edges)])


def percentiles(values: Floats, *levels: float) -> list[float]:
    """NaN if there are no values."""
    return [float(np.percentile(values, level)) if values.size else np.nan for level in levels]


@dataclass
class LinkHistory:
    """The arrays have an entry for each packet that the link sent."""

    rates: Rates
    times: Floats  # the second at which its turn came
    lengths: Floats  # in bytes, with its headers
    queue_ms: Floats

    def capacity_mbps(self, edges: Floats) -> Floats:
        return np.diff(self.rates.megabits_by(edges)) / np.diff(edges)

    def sent_mbps(self, edges: Floats) -> Floats:
        sizes = np.histogram(self.times, edges, weights=self.lengths)[0]
        return np.asarray(8e-6 * sizes / np.diff(edges))

    def settling(self, seconds: float) -> dict[str, float]:
        """The seconds until throughput and delay have settled after each step of the rate.

        They are named such as `fall_10s_delay`, and infinite if the next step came first.
        """
        figures = {}
        for name, start, end in _steps(self.rates, seconds):
            edges = start + bin_edges(end - start - _BIN_S / 2, _BIN_S)
            sent, capacity = (_windows(f(edges)) for f in (self.sent_mbps, self.capacity_mbps))
            # A packet counts from its arrival, which is when its wait is decided.
            waits = binned(self.times - self.queue_ms / 1000, self.queue_ms, edges)
            waited = _windows(np.array([w.sum() for w in waits]))
            packets = _windows(np.array([w.size for w in waits], float))
            figures[f"{name}_throughput"] = _settles_s(sent >= _SETTLED_USE * capacity)
            figures[f"{name}_delay"] = _settles_s(waited <= _SETTLED_QUEUE_MS * packets)
        return figures


def _steps(rates: Rates, seconds: float) -> Iterator[tuple[str, float, float]]:
    """The name, the first second and the end of each step."""
    levels = [
        (at, end, mbps)
        for (at, mbps), (end, _) in pairwise([*rates.changes(seconds), (seconds, 0)])
    ]
    for (earlier, _, before), (start, end, after) in pairwise(levels):
        lasts = min(start - earlier, end - start) >= _STEP_LASTS_S - 1e-6
        if lasts and after and max(before, after) >= _STEP_FACTOR * min(before, after):
            yield f"{'fall' if after < before else 'rise'}_{start:g}s", start, end


def _windows(bins: Floats) -> Floats:
    """The sum over the window that begins with each bin."""
    return np.convolve(bins, np.ones(round(_WINDOW_S / _BIN_S)), "valid")


def _settles_s(is_good: NDArray[np.bool_]) -> float:
    needed = round((_HOLDS_S - _WINDOW_S) / _BIN_S) + 1
    starts = np.flatnonzero(np.convolve(is_good, np.ones(needed), "valid") == needed)
    return round(float(starts[0]) * _BIN_S, 2) if starts.size else np.inf
