"""A link's rate over time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count, groupby

import numpy as np
from numpy.typing import ArrayLike, NDArray

MAX_MBPS = 100_000
# The last of a list's steps lasts for this long, which is longer than any scenario.
_FOR_GOOD_S = 10_000


@dataclass(frozen=True)
class Rates:
    """Steps of (second, Mb/s), of which the first is at second 0. They repeat after the period."""

    steps: tuple[tuple[float, float], ...]
    period_s: float

    @classmethod
    def stepping(cls, *steps: tuple[float, float]) -> "Rates":
        """The last step lasts to the end of any scenario."""
        return cls(steps, steps[-1][0] + _FOR_GOOD_S)

    @classmethod
    def constant(cls, mbps: float) -> "Rates":
        return cls.stepping((0, mbps))

    @classmethod
    def sampled(cls, mbps: Sequence[float], each_s: float) -> "Rates":
        """Each rate lasts for `each_s`."""
        steps = ((n * each_s, rate) for n, rate in enumerate(mbps) if not n or rate != mbps[n - 1])
        return cls(tuple(steps), len(mbps) * each_s)

    def megabits_by(self, seconds: ArrayLike) -> NDArray[np.float64]:
        """How much the link can have sent by each of those times."""
        starts, mbps = np.array(self.steps, float).T
        edges = np.append(starts, self.period_s)
        totals = np.append(0, np.cumsum(mbps * np.diff(edges)))
        periods, within_s = np.divmod(np.asarray(seconds, float), self.period_s)
        return np.asarray(periods * totals[-1] + np.interp(within_s, edges, totals))

    def mean_mbps(self, start_s: float, end_s: float) -> float:
        before, after = self.megabits_by([start_s, end_s])
        return round(float(after - before) / (end_s - start_s), 6)

    def changes(self, until_s: float) -> Iterator[tuple[float, float]]:
        """The first step, and each one before that second which has a new rate."""
        if len({mbps for _, mbps in self.steps}) == 1:
            yield self.steps[0]
            return
        repeated = ((n * self.period_s + at, mbps) for n in count() for at, mbps in self.steps)
        for _, alike in groupby(repeated, key=lambda step: step[1]):
            if (first := next(alike))[0] >= until_s:
                return
            yield first
