"""Python's handle on the collector's C, which folds events into per-flow rows."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from flowrtt._native import ffi, lib
from flowrtt.collector.labels import Labels
from flowrtt.collector.names import METHOD_NAMES
from flowrtt.common.structs import CData, unpacker
from flowrtt.dataplanes import DataPlane, Sink
from flowrtt.errors import OUT_OF_MEMORY, FlowrttError
from flowrtt.settings import Settings

# An estimator is cheaper the more arrivals it gets at a time, but they take memory while they wait.
_ARRIVALS_PER_ESTIMATOR, _MOST_ARRIVALS = 32, 1 << 18
_BATCHES_PER_POLL = 128
_new_estimate = partial(ffi.new, ffi.typeof("struct estimate *"))
_METHOD_NUMBERS = {name: n for n, name in METHOD_NAMES.items()}


class Estimate(NamedTuple):
    """What an estimator has found. `method` names a member of the C enum `method`."""

    rtt: float  # in seconds
    confidence: float
    method: str
    flight_bytes: float = 0  # 0 leaves it to rate times RTT
    is_held: bool = False  # it only repeats what was known earlier


def _take(vector: CData, row: str) -> bytes:
    count, vector.count = vector.count, 0
    return bytes(ffi.buffer(vector.items, count * unpacker(row).size)) if count else b""


class Collector:
    def __init__(self, plane: DataPlane, settings: Settings) -> None:
        collector = lib.collector_new(plane.settings, plane.table, settings.mode)
        if not collector:
            raise FlowrttError(OUT_OF_MEMORY)
        self._collector = ffi.gc(collector, lib.collector_free)
        self.sink = Sink(ffi.addressof(lib, "collector_consume"), self._collector)
        self.labels = Labels(self._collector, settings)
        self._collector.arrivals_per_turn = min(
            _ARRIVALS_PER_ESTIMATOR * max(1024, settings.estimators), _MOST_ARRIVALS
        )
        self._collector.has_rings = self._collector.watches_paths = plane.is_live
        if plane.settings.aqm and plane.counts_signals:
            self._collector.caps = plane.caps

    def start_interval(self, now_us: int) -> None:
        self._collector.interval_start_us = now_us

    def rescan(self) -> None:
        lib.collector_rescan(self._collector)

    def take_arrivals(
        self, poll: Callable[[], object] | None
    ) -> Iterator[tuple[int, CData, CData, int]]:
        """Feeds the flows that have been routed. For each of the others it gives the id, a
        `struct flow_hints *`, and its new arrivals and their number. The next call overwrites them.
        """
        if not self._collector.batches.count:
            return
        lib.collector_group_arrivals(self._collector)
        self._check_memory()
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
        """From now on its arrivals go to this `arrival_sink`, without Python. All have the same
        function.
        """
        if sink:
            self._collector.feed = sink.function
        lib.collector_set_estimator(self._collector, flow_id, sink.context if sink else ffi.NULL)

    def take_routed_counts(self) -> dict[int, int]:
        """The arrivals that each routed flow has had since the last call."""
        lib.collector_close_fed_rows(self._collector)
        return dict(unpacker("fed_row").iter_unpack(_take(self._collector.fed_rows, "fed_row")))

    def set_estimate(self, flow_id: int, now_us: int, estimate: Estimate | None) -> None:
        fields = (float("nan"), 0.0, 0.0, lib.METHOD_NONE, False)
        if estimate:
            method = _METHOD_NUMBERS[estimate.method]
            fields = (
                estimate.rtt * 1000,
                estimate.confidence,
                estimate.flight_bytes,
                method,
                estimate.is_held,
            )
        lib.collector_set_estimate(self._collector, flow_id, now_us, _new_estimate(fields))

    def allow_arrivals(self, flow_id: int, allowed: bool) -> None:
        lib.collector_allow_arrivals(self._collector, flow_id, allowed)

    def fix_rtt(self, rtt_ms: float) -> None:
        self._collector.fixed_rtt_us = round(rtt_ms * 1000)

    def managed_rows(self, now_us: int) -> bytes:
        lib.collector_list_managed(self._collector, now_us)
        return _take(self._collector.managed_rows, "managed_row")

    def path_rows(self, now_us: int) -> list[CData]:
        """Each `struct path_row` that is in use."""
        count = lib.collector_read_paths(self._collector, now_us)
        return [row for row in self._collector.paths if row.id] if count else []

    def verdict_of(self, flow_id: int) -> CData:
        """A `struct verdict *` to write to, or NULL."""
        return lib.collector_verdict(self._collector, flow_id)

    def report(self, now_us: int, last: bool) -> bool:
        """Ends the interval. True if it is done; otherwise take the rows and call again."""
        return not lib.collector_report(self._collector, now_us, last)

    def take_rows(self) -> list[bytes]:
        """The packed flow, summary and diagnosis rows that have been added since the last call."""
        self._check_memory()
        kinds = "flow_row", "summary_row", "diagnosis_row"
        return [_take(getattr(self._collector, f"{kind}s"), kind) for kind in kinds]

    def _check_memory(self) -> None:
        if self._collector.out_of_memory:
            raise FlowrttError(OUT_OF_MEMORY)
