"""Figures over time, in bounded memory."""

from typing import NamedTuple

import numpy as np

from flowrtt.one_way.arrivals import Floats


class Points(NamedTuple):
    """Each holds from its time until the next point's. An idle stretch has a point of its own."""

    times: Floats
    means: Floats  # a row for each figure, with NaN where it is unknown
    rates: Floats  # a row for each amount, per second


class Series:
    """Weighted means of some figures, and sums of some amounts, in steps of equal length. When it
    is full, the steps become twice as long.
    """

    def __init__(self, most_points: int, interval_s: float, figures: int) -> None:
        self._most, self._interval_s, self._figures = most_points, interval_s, figures
        self._origin, self._intervals_in_step = 0.0, 1
        self._steps: dict[
            int, Floats
        ] = {}  # each has the weighted sums, the weights and the amounts

    def add(self, end: float, figures: Floats, weights: Floats | float, amounts: Floats) -> None:
        """For the interval that ends at `end`. An unknown figure is NaN."""
        if not self._steps:
            self._origin = end - self._interval_s
        weights = weights * ~np.isnan(figures)
        interval = round((end - self._origin) / self._interval_s) - 1
        sums = np.concatenate([np.nan_to_num(figures) * weights, weights, amounts])
        self._add(interval // self._intervals_in_step, sums)
        while len(self._steps) > self._most:
            shorter, self._steps = self._steps, {}
            self._intervals_in_step *= 2
            for step, own in shorter.items():
                self._add(step // 2, own)

    def _add(self, step: int, sums: Floats) -> None:
        self._steps[step] = self._steps[step] + sums if step in self._steps else sums

    def points(self) -> Points | None:
        if not self._steps:
            return None
        idle = 0 * next(iter(self._steps.values()))
        steps = sorted({*self._steps, *(step + 1 for step in self._steps)})
        columns = np.array([self._steps.get(step, idle) for step in steps]).T
        sums, weights, amounts = np.split(columns, [self._figures, 2 * self._figures])
        step_s = self._intervals_in_step * self._interval_s
        times = self._origin + step_s * np.array(steps, float)
        return Points(times, sums / np.where(weights, weights, np.nan), amounts / step_s)
