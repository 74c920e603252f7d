"""Keeps an estimator for each flow whose arrivals are sampled."""

import threading
from typing import TYPE_CHECKING

from flowrtt.collector import Collector
from flowrtt.estimators import new_estimator
from flowrtt.records import Periodogram

if TYPE_CHECKING:
    from flowrtt.estimators.base import Estimator

_FORGOTTEN_AFTER_US = 30_000_000


class OneWayFlows:
    def __init__(self, collector: Collector, method: str) -> None:
        self._collector = collector
        self._method = method
        self._estimators: dict[int, Estimator] = {}
        self._last_fed_us: dict[int, int] = {}  # oldest first
        self._fed: set[int] = set()
        self._lock = threading.Lock()  # the API asks for periodograms from its own threads

    def feed(self) -> None:
        for flow_id, far_leg, arrivals in self._collector.take_arrivals():
            estimator = self._estimators.get(flow_id)
            if estimator is None:
                estimator = self._estimators[flow_id] = new_estimator(self._method)
            estimator.far_leg = far_leg
            with self._lock:
                estimator.add(arrivals)
            self._fed.add(flow_id)

    def estimate(self, now_us: int) -> None:
        for flow_id in self._fed:
            self._collector.set_estimate(flow_id, now_us, self._estimators[flow_id].estimate())
            self._last_fed_us.pop(flow_id, None)
            self._last_fed_us[flow_id] = now_us
        self._fed.clear()
        self._forget_idle(now_us)

    def periodogram(self, flow_id: int) -> Periodogram | None:
        from flowrtt.estimators.lomb import spectrum_of

        with self._lock:
            estimator = self._estimators.get(flow_id)
            return spectrum_of(estimator.recent_times()) if estimator else None

    def _forget_idle(self, now_us: int) -> None:
        while self._last_fed_us:
            flow_id, fed_us = next(iter(self._last_fed_us.items()))
            if now_us - fed_us < _FORGOTTEN_AFTER_US:
                return
            del self._last_fed_us[flow_id], self._estimators[flow_id]
