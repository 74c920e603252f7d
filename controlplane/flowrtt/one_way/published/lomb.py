"""RTT from the periodogram of inter-arrival times, after Carra et al."""

from collections import deque
from statistics import fmean, median

import numpy as np

from flowrtt._native import lib
from flowrtt.one_way.arrivals import ArrayEstimator, Arrivals, Floats, since_last_gap
from flowrtt.one_way.estimator import Estimate
from flowrtt.one_way.published.periodogram import Grid, OnlinePeriodogram, doubles, periodogram
from flowrtt.records import Periodogram

WINDOW = 256
MIN_RTT, MAX_RTT = 0.002, 0.5
ALPHA = 1 / 8

_SAMPLES_PER_EXTRACTION = 16
_GRID_DRIFT = 1.25  # of the window's span, before the grid is rebuilt
_HISTORY = 64  # extractions that the comparison step remembers: four windows
_SETTLED = 0.25  # the share of those that must agree
_FEWEST_RTTS, _MOST_RTTS = 6, 24  # in a window whose samples are groups of packets


def grid_for(span: float) -> Grid:
    """From one period in the window up to the mean Nyquist frequency."""
    return Grid(1 / span, (WINDOW / 2 - 1) / span / (2 * WINDOW), 2 * WINDOW)


def fundamental_hz(power: Floats, grid: Grid) -> float:
    """The periodogram's fundamental frequency, or 0 if it has none."""
    limits = 1 / MAX_RTT, 1 / MIN_RTT
    return float(lib.find_fundamental(doubles(power), grid.size, *grid[:2], *limits))


def spectrum_of(times: Floats) -> Periodogram | None:
    """The method's view of these arrivals, thinned to one window."""
    times = times[:: -max(1, len(times) // WINDOW)][WINDOW::-1]
    if len(times) < _SAMPLES_PER_EXTRACTION or times[-1] <= times[1]:
        return None
    grid = grid_for(times[-1] - times[1])
    power = periodogram(times[1:], np.diff(times), grid)
    return Periodogram(
        grid.frequencies.tolist(), power.tolist(), fundamental_hz(power, grid) or None
    )


class Comparison:
    """Step 5, and the smoothing: a fundamental counts only within 2/3 to 3/2 of the usual one.

    The paper compares with the average of all earlier answers, which keeps a wrong start for
    ever. Here "usual" is the median of recent fundamentals, accepted or not.
    """

    def __init__(self) -> None:
        self._recent: deque[float] = deque(maxlen=_HISTORY)
        self._accepted: deque[bool] = deque(maxlen=_HISTORY)
        self.rtt: float | None = None

    def add(self, hz: float) -> None:
        if hz:
            self._recent.append(hz)
        usual = median(self._recent) if self._recent else 0.0
        accepted = usual * 2 / 3 < hz < usual * 3 / 2
        self._accepted.append(accepted)
        if not any(self._accepted):
            self.rtt = None
            self._recent.clear()
            return
        rtt = 1 / (hz if accepted else usual)
        self.rtt = rtt if self.rtt is None else self.rtt + ALPHA * (rtt - self.rtt)

    @property
    def agreement(self) -> float:
        return sum(self._accepted) / max(len(self._accepted), _HISTORY // 4)


class LombEstimator(ArrayEstimator):
    """In a fast flow 256 packets are less than an RTT, so a sample may stand for several."""

    def __init__(self) -> None:
        self._periodogram = OnlinePeriodogram(WINDOW, grid_for(1))
        self._comparison = Comparison()
        self._rtts: list[float] = []
        self._stride = 1
        self._extractions = 0
        self._restart()

    def add(self, arrivals: Arrivals) -> None:
        gap, arrivals = since_last_gap(arrivals)
        if gap:
            self._restart()
        times = arrivals["time_us"].astype(np.float64)  # in microseconds, so gaps are exact
        waiting = np.concatenate([self._waiting, times])
        while len(waiting) >= (needed := _SAMPLES_PER_EXTRACTION * self._stride):
            samples, waiting = waiting[self._stride - 1 : needed : self._stride], waiting[needed:]
            self._add_samples(samples)
        self._waiting: Floats = waiting

    def estimate(self) -> Estimate | None:
        if self._comparison.rtt is None:
            return None
        rtt = fmean(self._rtts or [self._comparison.rtt])
        self._rtts.clear()
        # Agreement with itself is all that this method can offer, and a harmonic has that too.
        return Estimate(rtt, 0.8 * self._comparison.agreement, "lomb")

    def recent_times(self) -> Floats:
        return self._times / 1e6

    def _restart(self) -> None:
        self._waiting = np.empty(0)
        self._times: Floats = np.empty(0)  # the window's, and the one before
        self._grid_span = 0.0

    def _add_samples(self, times: Floats) -> None:
        self._times = np.concatenate([self._times[len(times) - WINDOW - 1 :], times])
        gaps = np.diff(self._times)
        span = (self._times[-1] - self._times[1]) / 1e6
        if len(gaps) < WINDOW or span <= 0:
            self._grid_span = 0.0
            return
        if 1 / _GRID_DRIFT < self._grid_span / span < _GRID_DRIFT:
            self._periodogram.push(times / 1e6, gaps[-len(times) :])
        else:
            self._grid_span = span
            self._periodogram.load([], [])
            self._periodogram.move_grid(*grid_for(span)[:2])
            self._periodogram.load(self._times[1:] / 1e6, gaps)
        self._extract()
        self._extractions += 1
        if self._extractions % (WINDOW // _SAMPLES_PER_EXTRACTION // 2) == 0:
            self._fit_stride(span)

    def _extract(self) -> None:
        self._comparison.add(fundamental_hz(self._periodogram.power(), self._periodogram.grid))
        if self._comparison.rtt is not None:
            self._rtts.append(self._comparison.rtt)

    def _fit_stride(self, span: float) -> None:
        """While nothing is found, it tries ever longer windows, and then starts over."""
        rtt = self._comparison.rtt if self._comparison.agreement >= _SETTLED else None
        if span < _FEWEST_RTTS * (rtt or MAX_RTT / 2):
            self._stride *= 2
            self._times = self._times[::-2][::-1]
        elif self._stride > 1 and (rtt is None or span > _MOST_RTTS * rtt):
            self._stride = self._stride // 2 if rtt else 1
            self._times = self._times[-1:]
