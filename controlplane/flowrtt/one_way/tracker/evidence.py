"""What each kind of observation says about each candidate RTT, as a log-likelihood.

The weights were fitted to recordings from the testbed: see docs/one-way.md.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from flowrtt._native import lib
from flowrtt.one_way.estimator import Floats
from flowrtt.one_way.tracker.belief import CANDIDATES, LAGS, LOG_RTTS, RTTS


class Observation(NamedTuple):
    """About a second of a flow. The arrays have a value for each of LAGS."""

    seconds: float
    packets_per_s: float
    correlation: Floats
    novelty: Floats  # the correlation that no shorter period explains
    depth: Floats  # from 0, where the rate swings by 10% or less, to 1 from 30%
    waits_for_data: bool
    clues: dict[int, list[float]]  # RTTs, by kind


def _nearest(lags: Floats) -> np.ndarray:
    return np.asarray(np.abs(np.log(LAGS) - np.log(lags)[:, None]).argmin(axis=1))


_DOUBLE, _TRIPLE = _nearest(2 * RTTS), _nearest(3 * RTTS)
_ROUNDS_WEIGHT = (RTTS / 0.1) ** -0.3  # a second holds more rounds of a short RTT


def _share_with_multiples(evidence: Floats, correlation: Floats) -> None:
    """Equal bursts may be whole flights or parts of one, so both periods get evidence and the
    prior chooses.
    """
    best = int(evidence.argmax())
    for lag in (_DOUBLE[best], _TRIPLE[best]):
        first = lag - CANDIDATES.start - 1
        if (around := correlation[first : first + 3]).size:
            multiple = first + around.argmax()
            if correlation[multiple] > correlation[best] + 0.05:
                evidence[multiple] = max(evidence[multiple], 0.8 * evidence[best])


def rhythm(seen: Observation) -> Floats | None:
    """ACK clocking repeats a flow's pattern of arrivals one RTT later."""
    if seen.waits_for_data:  # the pattern is the application's
        return None
    own = seen.novelty[CANDIDATES]
    double, triple = seen.correlation[_DOUBLE], seen.correlation[_TRIPLE]
    support = 0.45 * np.minimum((double + triple) / 2, 2 * np.maximum(own, 0))
    # A flight of several bursts repeats at a fraction of the RTT too, but not as well.
    doubt = 3 * np.maximum(np.maximum(double, triple) - seen.correlation[CANDIDATES] - 0.1, 0)
    strength = np.maximum(own + support - doubt - 0.1, 0)
    # Pacing repeats too: every packet or two, or as a shallow swing of the rate.
    plausible = (RTTS * seen.packets_per_s > 2.4) * seen.depth[CANDIDATES]
    evidence = seen.seconds * _ROUNDS_WEIGHT * plausible * strength * (3 + 8 * strength)
    _share_with_multiples(evidence, seen.correlation[CANDIDATES])
    return np.asarray(evidence)


Source = Callable[[Observation], Floats | None]


def _clue(kind: int, ratio: float, spread: float, outliers: float) -> Source:
    """The mean RTT is about `ratio` times such a clue, which tends to come when a queue is full."""

    def likelihood(seen: Observation) -> Floats | None:
        if not (rtts := seen.clues.get(kind)):
            return None
        clue = sorted(rtts)[len(rtts) // 4]  # a sender can be late, but not early
        misfit = (LOG_RTTS - math.log(ratio * clue)) / spread
        return np.asarray(np.log(outliers + np.exp(-0.5 * misfit**2)))

    return likelihood


SOURCES: dict[str, Source] = {
    "rhythm": rhythm,
    "retransmissions": _clue(lib.CLUE_RETRANSMISSION, 0.92, 0.13, 0.013),
    "drains": _clue(lib.CLUE_DRAIN, 1, 0.05, 0.001),
    "ProbeRTT": _clue(lib.CLUE_PROBE_RTT, 0.91, 0.12, 0.007),
    "ECN": _clue(lib.CLUE_ECN, 1, 0.07, 0.005),
}
