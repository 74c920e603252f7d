"""Lance's clustering algorithm (section 5.3): the RTT is the time between large clusters."""

from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np

from flowrtt.one_way.arrivals import Arrivals, Floats, WindowEstimator, log_gaps
from flowrtt.one_way.estimator import Estimate
from flowrtt.one_way.published import flights

_EDGES = np.geomspace(0.001, 1, 76)
_WEIGHT = 0.01  # of the moving averages
_RECENT_RTTS = 30
_FEWEST_RTTS = 5
_KEPT_PACKETS = 1 << 15


class ClusterJudge:
    """Equation 5.1. A cluster is valid if it is about as large as the recent ones.

    The thesis starts from the receiver's window, or 64 KB, and refuses larger clusters. With
    window scaling neither is known, so it starts from the first cluster and refuses only a jump.
    """

    def __init__(self) -> None:
        self._reference = 0.0
        self._last_valid_start: float | None = None

    def prospective_rtts(self, clusters: Iterable[tuple[float, float]]) -> Iterator[float]:
        """From each cluster's start and bytes."""
        for start, size in clusters:
            is_valid = 0.8 * self._reference < size < max(65_536, 4 * self._reference)
            weight = 0.98 if is_valid else 0.02
            self._reference += weight * (size - self._reference)
            if is_valid:
                if self._last_valid_start is not None:
                    yield start - self._last_valid_start
                self._last_valid_start = start


def _clusters(times: Floats, sizes: Floats, starts: np.ndarray) -> Iterator[tuple[float, float]]:
    """The start time and the bytes of each cluster but the last, which may not have ended."""
    totals = np.add.reduceat(sizes, starts) if len(starts) else sizes[:0]
    return zip(times[starts[:-1]].tolist(), totals[:-1].tolist(), strict=True)


def moving_average(values: Floats, start: float) -> Floats:
    """The exponential average after each value."""
    averages = np.empty(len(values))
    for first in range(0, len(values), 512):  # in pieces, so that the powers stay in range
        piece = values[first : first + 512]
        decay = (1 - _WEIGHT) ** np.arange(1, len(piece) + 1)
        averages[first : first + 512] = decay * (start + _WEIGHT * np.cumsum(piece / decay))
        start = averages[first + len(piece) - 1]
    return averages


class _Clustering(WindowEstimator):
    def __init__(self) -> None:
        super().__init__(_KEPT_PACKETS)

    def _from_flights(
        self, rtts: Iterable[float], shortest: float, longest: float
    ) -> Estimate | None:
        recent = np.searchsorted(self.times, self.times[-1] - max(1, 6 * longest))
        times, sizes = self.times[recent:], self.sizes[recent:]
        starts = flights.by_largest_gap(times, shortest, longest) if len(times) > 1 else []
        if len(starts) < 2:
            return None
        agreement = np.mean([shortest <= rtt <= longest for rtt in rtts])
        rtt = float(np.median(np.diff(times[starts])))
        return Estimate(rtt, 0.8 * agreement, "clustering", flights.typical_size(sizes, starts))


class BatchClustering(_Clustering):
    """One threshold and one histogram, over all the packets that are kept."""

    def estimate(self) -> Estimate | None:
        if len(self.times) < 3:
            return None
        gaps = log_gaps(self.times)
        starts = np.flatnonzero(gaps > gaps.mean() + gaps.std()) + 1
        rtts = list(ClusterJudge().prospective_rtts(_clusters(self.times, self.sizes, starts)))
        counts = np.histogram(rtts, _EDGES)[0]
        if counts.sum() < _FEWEST_RTTS:
            return None
        # The mode's full width at half its height.
        mode, low = counts.argmax(), np.flatnonzero(np.r_[0, counts, 0] < counts.max() / 2) - 1
        return self._from_flights(rtts, _EDGES[low[low < mode][-1] + 1], _EDGES[low[low > mode][0]])


class RealTimeClustering(_Clustering):
    """Section 5.3.2: a moving threshold, and the mode of the latest prospective RTTs."""

    def __init__(self) -> None:
        super().__init__()
        self._judge = ClusterJudge()
        self._rtts: deque[float] = deque(maxlen=_RECENT_RTTS)
        self._moments: tuple[float, float] | None = None  # of the gaps' logarithms
        self._open_packets = 0  # in the cluster that has not ended

    def add(self, arrivals: Arrivals) -> None:
        super().add(arrivals)
        first_new = max(1, len(self.times) - len(arrivals))
        gaps = log_gaps(self.times[first_new - 1 :])
        if not gaps.size:
            return
        mean, variance = self._moments or (gaps.mean(), gaps.var())
        means = moving_average(gaps, mean)
        variances = moving_average((np.r_[mean, means[:-1]] - gaps) ** 2, variance)
        self._moments = means[-1], variances[-1]
        starts = np.flatnonzero(gaps > means + np.sqrt(variances)) + first_new
        starts = np.r_[max(0, first_new - max(1, self._open_packets)), starts]
        self._open_packets = len(self.times) - starts[-1]
        self._rtts += self._judge.prospective_rtts(_clusters(self.times, self.sizes, starts))

    def estimate(self) -> Estimate | None:
        counts = np.histogram(self._rtts, _EDGES)[0]
        if counts.sum() < _FEWEST_RTTS:
            return None
        mode = float(np.sqrt(_EDGES[counts.argmax()] * _EDGES[counts.argmax() + 1]))
        return self._from_flights(self._rtts, 0.7 * mode, 1.3 * mode)
