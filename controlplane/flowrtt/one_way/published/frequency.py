"""Lance's frequency algorithm (section 5.4): six rough estimates, and the least that two share."""

from collections.abc import Sequence

import numpy as np

from flowrtt._native import lib
from flowrtt.one_way.arrivals import Floats, WindowEstimator, log_gaps
from flowrtt.one_way.estimator import Estimate
from flowrtt.one_way.published import flights
from flowrtt.one_way.published.periodogram import Grid, periodogram

SHORTEST_RTT, LONGEST_RTT = 0.002, 1.0  # the thesis stops at 5 ms, which many paths are under
_FEWEST_PACKETS, _SPAN = 257, 2.0  # a fast flow needs more packets to span several RTTs
_UNSCALED_WINDOW = 65_536
_STEP = 0.001
_FILTERS = ((1, 1.0), (4, 0.75), (8, 0.5))  # the moving average's length, and the envelope's end
_WEAKEST_CORRELATION = 0.1
_LOMB_SAMPLES = 2048


def sliding_window_bound(times: Floats, sizes: Floats, window: float) -> float | None:
    """Packets more than a window apart are at least an RTT apart."""
    sent = np.cumsum(sizes)
    ends = np.searchsorted(sent, sent - sizes + window, "right")
    spans = times[ends[ends < len(times)]] - times[ends < len(times)]
    return float(np.quantile(spans, 0.05)) if spans.size else None


def autocorrelation(times: Floats) -> Floats:
    """Unbiased, of the gaps' logarithms, interpolated to each millisecond."""
    series = np.interp(np.arange(times[1], times[-1], _STEP), times[1:], log_gaps(times))
    if len(series) < 4 or series.std() < 1e-3:
        return np.zeros(1)
    series = (series - series.mean()) / series.std()
    sums = np.fft.irfft(np.abs(np.fft.rfft(series, 2 * len(series))) ** 2)[: len(series)]
    return np.asarray(sums / np.arange(len(series), 0, -1))


def autocorrelation_lags(correlation: Floats, bound: float) -> list[float]:
    """The highest local maximum of each filtered version that has one."""
    count = min(int(np.ceil(1.1 * bound / _STEP)) + 2, len(correlation) // 2)
    lags = []
    for length, end in _FILTERS if count > 8 else ():
        smooth = np.convolve(correlation[: count + length], np.ones(length) / length, "same")
        values = smooth[:count] * np.linspace(1, end, count)
        peaks = np.flatnonzero((values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:])) + 1
        peaks = peaks[(peaks > length) & (values[peaks] > _WEAKEST_CORRELATION)]
        if peaks.size:
            lags.append(float(peaks[values[peaks].argmax()] * _STEP))
    return lags


def data_to_ack_to_data(times: Floats, far_leg: float) -> float | None:
    """The least time from a packet to the first one after its ACK: a lower bound."""
    nexts = np.searchsorted(times, times + far_leg, "right")
    spans = times[nexts[nexts < len(times)]] - times[nexts < len(times)]
    return float(spans.min()) if far_leg and spans.size else None


def lomb_period(times: Floats, shortest: float, longest: float) -> float:
    times = times[:: 1 + len(times) // _LOMB_SAMPLES]
    step_hz = 0.25 / (times[-1] - times[0])
    size = int(np.clip((1 / shortest - 1 / longest) / step_hz, 1, _LOMB_SAMPLES))
    grid = Grid(1 / longest, step_hz, size)
    return float(1 / grid.frequencies[periodogram(times[1:], log_gaps(times), grid).argmax()])


def agree(a: float, b: float) -> bool:
    return min(a, b) > 0.9 * max(a, b) or abs(a - b) < min(0.003, a / 4)


def least_agreed(estimates: Sequence[float]) -> tuple[float, int] | None:
    """Equation 5.16, and how many estimates share it."""
    feasible = sorted(estimate for estimate in estimates if estimate > SHORTEST_RTT)
    for estimate in feasible:
        if (votes := sum(agree(estimate, other) for other in feasible)) > 1:
            return estimate, votes
    return None


class FrequencyEstimator(WindowEstimator):
    def __init__(self) -> None:
        super().__init__(1 << 17)
        self.far_leg = 0.0  # from data to its ACK, where ACKs pass too

    def hint(self, hints: "lib.FlowHints") -> None:
        self.far_leg = hints.far_ms / 1000

    def estimate(self) -> Estimate | None:
        first = min(len(self.times) - _FEWEST_PACKETS, len(self.times) - len(self.recent_times()))
        times, sizes = self.times[first:], self.sizes[first:]
        if first < 0 or not _STEP < times[-1] - times[0] < 60:
            return None
        correlation, lower = autocorrelation(times), data_to_ack_to_data(times, self.far_leg)
        # The window's scale is not seen, so it doubles until the bound leaves room for a period.
        window = _UNSCALED_WINDOW
        while upper := self._upper_bound(times, sizes, window):
            if lags := autocorrelation_lags(correlation, upper):
                period = lomb_period(
                    times, lower if lower and lower < upper else SHORTEST_RTT, 1.1 * upper
                )
                if agreed := least_agreed([upper, *lags, lower or 0, period]):
                    rtt, votes = agreed
                    starts = flights.by_window_growth(times, sizes, 0.95 * rtt, 2 * window)
                    size = flights.typical_size(sizes, starts)
                    return Estimate(rtt, min(0.8, votes / 6), "frequency", size)
            if upper == LONGEST_RTT:
                break
            window *= 2
        return None

    @staticmethod
    def _upper_bound(times: Floats, sizes: Floats, window: float) -> float | None:
        bound = sliding_window_bound(times, sizes, window)
        return None if bound is None else min(max(bound, _STEP), LONGEST_RTT)
