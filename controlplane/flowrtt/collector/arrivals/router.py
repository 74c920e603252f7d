"""Hands each flow's arrivals to its estimator, and takes the estimates back."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from flowrtt._native import ffi, lib
from flowrtt.collector.vectors import check_memory, take
from flowrtt.common.structs import packer
from flowrtt.dataplanes import Sink
from flowrtt.rows.names import METHOD_NAMES

# An estimator is cheaper the more arrivals it gets at a time, but they take memory while they wait.
_ARRIVALS_PER_ESTIMATOR, _MOST_ARRIVALS = 32, 1 << 18
_BATCHES_PER_POLL = 128
_METHOD_NUMBERS = {name: n for n, name in enumerate(METHOD_NAMES)}


class Estimate(NamedTuple):
    """What an estimator has found. `method` names a member of the C enum `method`."""

    rtt: float  # in seconds
    confidence: float
    method: str
    flight_bytes: float = 0  # 0 leaves it to rate times RTT
    is_held: bool = False  # it rests on the flow's opening alone, or is repeated
    age_s: float = 0  # of the evidence that it rests on
    is_repeated: bool = False  # it is an earlier estimate, given again


class ArrivalRouter:
    def __init__(self, collector: "lib.Collector", estimators: int) -> None:
        self._collector = collector
        collector.arrivals_per_turn = min(
            _ARRIVALS_PER_ESTIMATOR * max(1024, estimators), _MOST_ARRIVALS
        )

    def take_arrivals(
        self, poll: Callable[[], object] | None
    ) -> Iterator[tuple[int, "lib.FlowHints", "lib.ArrivalEvent", int]]:
        """Feeds the flows that have been routed. For each of the others it gives the id, the
        hints, and a pointer to its new arrivals with their number. The next call overwrites them.
        """
        if not self._collector.batches.count:
            return
        lib.collector_group_arrivals(self._collector)
        check_memory(self._collector)
        arrivals = ffi.cast("struct arrival_event *", self._collector.sorted_arrivals.items)
        batches = ffi.cast("struct arrival_batch *", self._collector.grouped.items)
        count = self._collector.grouped.count
        for first in range(0, count, _BATCHES_PER_POLL):
            if poll:
                poll()
            at, end = first, min(count, first + _BATCHES_PER_POLL)
            while (at := lib.collector_feed(self._collector, at, end)) < end:
                batch, at = batches[at], at + 1
                yield batch.id, ffi.addressof(batch, "hints"), arrivals + batch.first, batch.count

    def has_many_arrivals(self) -> bool:
        return bool(self._collector.arrivals.count >= self._collector.arrivals_per_turn)

    def route(self, flow_id: int, sink: Sink | None) -> None:
        """From now on C passes the flow's arrivals straight to this `arrival_sink`. The sinks of
        all flows must have the same function.
        """
        if sink:
            self._collector.feed = sink.function
        lib.collector_set_estimator(self._collector, flow_id, sink.context if sink else ffi.NULL)

    def take_routed_counts(self) -> dict[int, int]:
        """The arrivals that each routed flow has had since the last call."""
        lib.collector_close_fed_rows(self._collector)
        return dict(packer("fed_row").iter_unpack(take(self._collector.fed_rows, "fed_row")))

    def set_estimate(self, flow_id: int, now_us: int, estimate: Estimate | None) -> None:
        fields: tuple[float, ...] = (float("nan"),)
        if estimate:
            rtt, confidence, method, flight_bytes, is_held, age_s, is_repeated = estimate
            number = _METHOD_NUMBERS[method]
            fields = rtt * 1000, confidence, age_s, flight_bytes, number, is_held, is_repeated
        packed = ffi.new("struct estimate *", fields)
        lib.collector_set_estimate(self._collector, flow_id, now_us, packed)

    def allow_arrivals(self, flow_id: int, allowed: bool) -> None:
        lib.collector_allow_arrivals(self._collector, flow_id, allowed)
