"""Keeps an estimator for each flow whose arrivals are sampled, as far as time and memory allow."""

import logging
import threading
import time
from collections import Counter
from collections.abc import Callable
from typing import TYPE_CHECKING

from flowrtt.collector.arrivals.router import ArrivalRouter
from flowrtt.one_way import estimator_factory
from flowrtt.records import Periodogram
from flowrtt.settings import Settings

if TYPE_CHECKING:
    from flowrtt.one_way.estimator import Estimator

log = logging.getLogger(__name__)

_FORGOTTEN_AFTER_US, _SHED_FOR_US, _WARN_EVERY_US = 120_000_000, 10_000_000, 60_000_000
_NEWCOMERS = 1.1  # room beyond the capacity, so that a new flow can prove larger than an old
# Flows are shed when estimating takes this share of a processor in two rounds running. One round
# is not enough, since new flows cost more in their first.
_MOST_BUSY = 0.85
_ESTIMATES_PER_POLL = 64


def _older_than(stamps: dict[int, int], limit_us: int) -> list[int]:
    """Removes and returns the flows stamped at or before the limit. The dict is oldest first."""
    old = []
    for flow_id, stamp_us in stamps.items():
        if stamp_us > limit_us:
            break
        old.append(flow_id)
    for flow_id in old:
        del stamps[flow_id]
    return old


class OneWayFlows:
    """`poll` is for a live data plane, whose events cannot wait for a long round of estimates."""

    def __init__(
        self, router: ArrivalRouter, settings: Settings, poll: Callable[[], object] | None
    ) -> None:
        self.flows_shed = 0
        # It takes a flow's id. Fitting replaces it, to keep what each tracker reads.
        self.new_estimator = estimator_factory(settings, is_live=bool(poll))
        self._router, self._poll = router, poll
        self._most = settings.estimators
        self._capacity = self._most
        self._estimators: dict[int, Estimator] = {}
        self._last_fed_us: dict[int, int] = {}
        self._shed_us: dict[int, int] = {}
        self._packets: Counter[int] = Counter()  # since the last estimates
        self._round_us = self._warned_us = 0
        self._was_busy = False
        self._round_cpu_s = time.thread_time()
        self._lock = threading.Lock()  # the API asks for periodograms from its own threads

    def feed(self) -> None:
        with self._lock:
            for flow_id, hints, arrivals, count in self._router.take_arrivals(self._poll):
                estimator = self._estimators.get(flow_id)
                if estimator is None:
                    is_full = len(self._estimators) > _NEWCOMERS * self._capacity
                    if is_full or flow_id in self._shed_us:
                        self._shed(flow_id)
                        continue
                    estimator = self._estimators[flow_id] = self.new_estimator(flow_id)
                    self._router.route(flow_id, estimator.sink)
                estimator.take(hints, arrivals, count)
                self._packets[flow_id] += count

    def catch_up(self) -> None:
        """Takes the events that are waiting, in the middle of a long job."""
        if self._poll:
            self._poll()
            if self._router.has_many_arrivals():
                self.feed()

    def estimate(self, now_us: int) -> None:
        if not (self._estimators or self._shed_us or self._poll):
            self._round_us = now_us
            return
        packets, self._packets = self._packets, Counter()
        packets.update(self._router.take_routed_counts())
        self._keep_within_capacity(packets, now_us)
        for n, flow_id in enumerate(
            [flow_id for flow_id in packets if flow_id in self._estimators], 1
        ):
            estimator = self._estimators[flow_id]
            estimator.now_us = now_us
            self._router.set_estimate(flow_id, now_us, estimator.estimate())
            self._last_fed_us.pop(flow_id, None)
            self._last_fed_us[flow_id] = now_us
            if n % _ESTIMATES_PER_POLL == 0:
                self.catch_up()
        for flow_id in _older_than(self._last_fed_us, now_us - _FORGOTTEN_AFTER_US):
            self._forget(flow_id)
        for flow_id in _older_than(self._shed_us, now_us - _SHED_FOR_US):
            self._router.allow_arrivals(flow_id, True)

    def periodogram(self, flow_id: int) -> Periodogram | None:
        from flowrtt.one_way.published.lomb import spectrum_of

        with self._lock:
            estimator = self._estimators.get(flow_id)
            return spectrum_of(estimator.recent_times()) if estimator else None

    def _keep_within_capacity(self, packets: Counter[int], now_us: int) -> None:
        if self._poll:  # only a live controller can run out of processor time
            busy = (time.thread_time() - self._round_cpu_s) * 1e6 / max(1, now_us - self._round_us)
            was_busy, self._was_busy = self._was_busy, busy > _MOST_BUSY
            if was_busy and self._was_busy and len(packets) > _ESTIMATES_PER_POLL:
                self._capacity = round(0.9 * len(packets) * _MOST_BUSY / busy)
            else:
                self._capacity = min(self._most, self._capacity + self._capacity // 20 + 1)
            self._round_cpu_s = time.thread_time()
        self._round_us = now_us
        excess = max(0, len(self._estimators) - self._capacity)
        for flow_id in sorted(self._estimators, key=packets.__getitem__)[:excess] if excess else ():
            self._forget(flow_id)
            if packets[flow_id]:  # the others are idle, or have ended
                self._shed(flow_id)
        if self._shed_us and now_us - self._warned_us > _WARN_EVERY_US:
            self._warned_us = now_us
            fix = "; a larger --max-estimators makes room for more" * (self._capacity == self._most)
            log.warning(
                "too many one-way flows: estimating only the %d largest%s", self._capacity, fix
            )

    def _forget(self, flow_id: int) -> None:
        self._router.route(flow_id, None)
        self._last_fed_us.pop(flow_id, None)
        del self._estimators[flow_id]

    def _shed(self, flow_id: int) -> None:
        if flow_id not in self._shed_us:
            self._shed_us[flow_id] = self._round_us
            self._router.allow_arrivals(flow_id, False)
            self.flows_shed += 1
