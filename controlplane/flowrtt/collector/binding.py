"""Python's handle on the collector's C, which folds events into per-flow rows."""

from flowrtt._native import ffi, lib
from flowrtt.collector.arrivals.router import ArrivalRouter
from flowrtt.collector.labels.tables import Labels
from flowrtt.collector.vectors import check_memory, take
from flowrtt.dataplanes import DataPlane, Sink
from flowrtt.errors import OUT_OF_MEMORY, FlowrttError
from flowrtt.settings import Settings


class Collector:
    def __init__(self, plane: DataPlane, settings: Settings) -> None:
        collector = lib.collector_new(plane.settings, plane.table, settings.mode)
        if not collector:
            raise FlowrttError(OUT_OF_MEMORY)
        self._collector = ffi.gc(collector, lib.collector_free)
        self.sink = Sink(ffi.addressof(lib, "collector_consume"), self._collector)
        self.labels = Labels(self._collector, settings)
        self.router = ArrivalRouter(self._collector, settings.estimators)
        self._collector.has_rings = self._collector.watches_paths = plane.is_live
        if plane.settings.aqm and plane.counts_signals:
            self._collector.caps = plane.caps

    def start_interval(self, now_us: int) -> None:
        self._collector.interval_start_us = now_us

    def rescan(self) -> None:
        lib.collector_rescan(self._collector)

    def fix_rtt(self, rtt_ms: float) -> None:
        self._collector.fixed_rtt_us = round(rtt_ms * 1000)

    def managed_rows(self, now_us: int) -> bytes:
        lib.collector_list_managed(self._collector, now_us)
        return take(self._collector.managed_rows, "managed_row")

    def path_rows(self, now_us: int) -> list["lib.PathRow"]:
        """The rows that are in use."""
        count = lib.collector_read_paths(self._collector, now_us)
        return [row for row in self._collector.paths if row.id] if count else []

    def verdict_of(self, flow_id: int) -> "lib.Verdict":
        """The flow's verdict in the data plane, to write to. It is NULL if the flow has ended."""
        return lib.collector_verdict(self._collector, flow_id)

    def report(self, now_us: int, last: bool) -> bool:
        """Ends the interval. True if it is done; otherwise take the rows and call again."""
        return not lib.collector_report(self._collector, now_us, last)

    def take_rows(self) -> list[bytes]:
        """The packed flow, summary and diagnosis rows that have been added since the last call."""
        check_memory(self._collector)
        kinds = "flow_row", "summary_row", "diagnosis_row"
        return [take(getattr(self._collector, f"{kind}s"), kind) for kind in kinds]
