"""`--method auto` for a flow seen in one direction: observe, weigh the evidence, believe."""

import numpy as np

from flowrtt.collector.binding import Estimate
from flowrtt.one_way.estimator import Arrivals, Estimator, Floats
from flowrtt.one_way.tracker.belief import RTTS, Belief
from flowrtt.one_way.tracker.evidence import SOURCES
from flowrtt.one_way.tracker.observer import Observer

_SURE_ENOUGH = 0.65  # the chance of being within 20%, below which it says nothing
_KEPT_TIMES, _KEPT_RTTS = 257, 6


class Tracker(Estimator):
    def __init__(self) -> None:
        self._observer = Observer()
        self._belief = Belief()
        self._estimate: Estimate | None = None
        # Only for the API's periodogram: thinned, so that they span several RTTs.
        self._times_us = np.empty(0, np.uint64)
        self._stride, self._to_skip = 1, 0

    def add(self, arrivals: Arrivals) -> None:
        self._observer.add(arrivals)
        latest = arrivals["time_us"][self._to_skip :: self._stride][-_KEPT_TIMES:]
        self._to_skip = (self._to_skip - len(arrivals)) % self._stride
        self._times_us = np.concatenate([self._times_us, latest])[-_KEPT_TIMES:].copy()

    def estimate(self) -> Estimate | None:
        if seen := self._observer.take():
            evidence = np.zeros(len(RTTS))
            for source in SOURCES.values():
                if (found := source(seen)) is not None:
                    evidence += found
            self._belief.update(seen.seconds, evidence)
            rtt, within_10, within_20 = self._belief.best()
            self._stride = 1 + int(_KEPT_RTTS * rtt * seen.packets_per_s / _KEPT_TIMES)
            is_sure = within_20 > _SURE_ENOUGH
            self._estimate = Estimate(rtt, min(within_10, 0.99), "tracker") if is_sure else None
        return self._estimate

    def recent_times(self) -> Floats:
        return self._times_us / 1e6
