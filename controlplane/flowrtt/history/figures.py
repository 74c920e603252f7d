"""The figures that the history keeps for one subject over some time, and how they add up.

A subject is all traffic, a group or a local host. Percentiles cannot be averaged, so each
distribution of delays is kept as a sketch: a few quantiles, each of which stands for a fixed share
of the bytes. The percentiles of a longer time come from pooling the points of its sketches.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowrtt._native import lib

Figures = NDArray[np.void]
Numbers = NDArray[np.float64]
Indices = NDArray[np.intp]

# "Other" is the traffic whose sides are unknown. The timed bytes had an RTT, and the legs' bytes
# had both a local and a remote leg. A count of lost packets is negative if a loss was taken back.
COUNTS = [
    "other_bytes",
    "download_bytes",
    "upload_bytes",
    "timed_seconds",
    "other_packets",
    "other_lost",
    "data_packets",
    "lost_local",
    "lost_remote",
    "judged_minutes",
    "bad_minutes",
]
WEIGHTS = ["timed_bytes", "legs_bytes"]
# Each mean and each sketch, with the figure that it is weighted by. An unknown one is NaN.
MEANS = {
    "local_queue_ms": "data_packets",
    "remote_queue_ms": "data_packets",
    "least_rtt_ms": "data_packets",
    "idle_rtt_ms": "timed_bytes",
    "loaded_rtt_ms": "timed_bytes",
}
SKETCHES = {"rtt_ms": "timed_bytes", "local_ms": "legs_bytes", "remote_ms": "legs_bytes"}
FIGURES = np.dtype(
    [(name, "f8") for name in COUNTS + WEIGHTS]
    + [(name, "f4") for name in MEANS]
    + [(name, "f4", lib.SKETCH_POINTS) for name in SKETCHES]
)

LEVELS = [round(lib.sketch_level(point), 3) for point in range(lib.SKETCH_POINTS)]
# Each point stands for the bytes around its level, and lies in the middle of its share.
_SHARES = np.array([0.2, 0.2, 0.2, 0.2, 0.12, 0.06, 0.02], np.float32)
# A float32 of up to 2^31 ms that has lost this many bits is still exact to 1 part in 16,000.
_DROPPED_BITS, _VALUE_BITS, _WEIGHT_BITS = 9, 22, 22


def all_bytes(figures: Figures) -> Numbers:
    total: Numbers = figures["other_bytes"] + figures["download_bytes"] + figures["upload_bytes"]
    return total


def percentile(figures: Figures, sketch: str, level: float) -> Numbers:
    return figures[sketch][:, LEVELS.index(level)].astype(np.float64)


def ratio(part: NDArray[Any], whole: NDArray[Any]) -> Numbers:
    """NaN where the whole is not above 0."""
    quotient: Numbers = part / np.where(whole > 0, whole, np.nan)
    return quotient


def unknown_figures(count: int) -> Figures:
    """Those of a subject without traffic."""
    figures = np.zeros(count, FIGURES)
    for name in (*MEANS, *SKETCHES):
        figures[name] = np.nan
    return figures


def _pooled(points: Numbers, weights: Numbers, owners: Indices, count: int) -> Numbers:
    """The sketch of each owner. A point's owner, value and weight are packed into one integer,
    since NumPy sorts integers several times as fast as it finds an order for them.
    """
    pooled = np.full((count, len(LEVELS)), np.nan)
    totals = np.bincount(owners, weights, count)
    has_points = totals > 0
    keys = np.ascontiguousarray(points).view(np.uint32).astype(np.uint64) >> _DROPPED_BITS
    keys |= (np.cumsum(has_points) - 1).astype(np.uint64)[owners, None] << _VALUE_BITS
    keys <<= _WEIGHT_BITS
    shares = (weights / totals[owners]).astype(np.float32)[:, None] * _SHARES
    keys |= shares.view(np.uint32) >> _DROPPED_BITS
    keys = np.sort(keys, axis=None)

    def unpacked(packed: NDArray[Any], bits: int) -> NDArray[np.float32]:
        low = packed.astype(np.uint32) & (1 << bits) - 1
        return (low << _DROPPED_BITS).view(np.float32)

    below = np.cumsum(unpacked(keys, _WEIGHT_BITS), dtype=np.float64)
    last = np.cumsum(np.bincount(owners, minlength=count)[has_points]) * len(LEVELS) - 1
    ends = below[last]
    starts = np.r_[0, ends][:-1]
    wanted = starts[:, None] + (ends - starts)[:, None] * LEVELS
    pooled[has_points] = unpacked(keys[np.searchsorted(below, wanted)] >> _WEIGHT_BITS, _VALUE_BITS)
    return pooled


def merged(figures: Figures, owners: Indices, count: int) -> Figures:
    """Adds each row to the result that `owners` names for it. There are under 2^20 results."""
    result = np.empty(count, FIGURES)
    for name in COUNTS + WEIGHTS:
        result[name] = np.bincount(owners, figures[name], count)
    for name, weight in MEANS.items():
        values = figures[name]
        weights = np.maximum(figures[weight], 0) * ~np.isnan(values)
        sums = np.bincount(owners, weights * np.nan_to_num(values), count)
        result[name] = ratio(sums, np.bincount(owners, weights, count))
    for name, weight in SKETCHES.items():
        known = (figures[weight] > 0) & ~np.isnan(figures[name][:, 0])
        result[name] = _pooled(figures[name][known], figures[weight][known], owners[known], count)
    return result


def by_key(figures: Figures, keys: NDArray[np.int64]) -> tuple[NDArray[np.int64], Figures]:
    """The distinct keys in rising order, and the sum of the figures of each."""
    distinct, owners = np.unique(keys, return_inverse=True)
    return distinct, merged(figures, owners, len(distinct))
