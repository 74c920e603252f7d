"""Confidence intervals for a figure's mean over a few runs."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

_CONFIDENCE = 0.95
_INTEGRATION_STEPS = 100_000


class Estimate(NamedTuple):
    """`margin` is half of the interval around the mean, or NaN where there can be no interval."""

    runs: int
    median: float
    mean: float
    margin: float


@cache
def students_t(degrees: int) -> float:
    """The bound that holds `_CONFIDENCE` of Student's distribution between it and its negative.

    With t = sqrt(degrees) tan(angle), the density is proportional to cos(angle)^(degrees - 1).
    """
    angles = np.linspace(0, np.pi / 2, _INTEGRATION_STEPS + 1)
    areas = np.cumsum(np.cos((angles[1:] + angles[:-1]) / 2) ** (degrees - 1))
    return float(np.sqrt(degrees) * np.tan(np.interp(_CONFIDENCE * areas[-1], areas, angles[1:])))


def estimate(values: Sequence[float]) -> Estimate:
    """From the runs that gave the figure. One that never settled makes the mean infinite.

    A bootstrap would be far too narrow here, since it never leaves the range of three runs.
    """
    known = [value for value in values if not np.isnan(value)]
    if not known:
        return Estimate(0, np.nan, np.nan, np.nan)
    runs, mean, margin = len(known), float(np.mean(known)), np.nan
    if runs > 1 and np.isfinite(mean):
        margin = students_t(runs - 1) * float(np.std(known, ddof=1)) / runs**0.5
    return Estimate(runs, float(np.median(known)), mean, margin)


UNKNOWN = estimate([])
Results = dict[str, dict[str, Estimate]]  # by contender and figure
