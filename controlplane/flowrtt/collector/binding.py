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
        self.has_own_interval = settings.interval != 1  # see `enum span`
        collector = lib.collector_new(
            plane.settings, plane.table, settings.mode, self.has_own_interval
        )
        if not collector:
            raise FlowrttError(OUT_OF_MEMORY)
        self._collector = ffi.gc(collector, lib.collector_free)
        self.sink = Sink(ffi.addressof(lib, "collector_consume"), self._collector)
        self.labels = Labels(self._collector, settings)
        self.router = ArrivalRouter(self._collector, settings.estimators)
        self._collector.has_rings = self._collector.watches_paths = plane.is_live
        self._collector.clock_tick_us = plane.clock_tick_us
        self._collector.span_length_us[lib.SPAN_SECOND] = 1_000_000
        self._collector.span_length_us[lib.SPAN_INTERVAL] = round(settings.interval * 1e6)
        if plane.settings.aqm and plane.counts_signals:
            self._collector.caps = plane.caps

    @property
    def has_withheld_rtts(self) -> bool:
        return bool(self._collector.has_withheld_rtts)

    def start_span(self, span: int, now_us: int) -> None:
        self._collector.span_start_us[span] = now_us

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

    def report(self, span: int, now_us: int, last: bool = False) -> bool:
        """Ends the span. True if it is done; otherwise take the rows and call again."""
        return not lib.collector_report(self._collector, span, now_us, last)

    def take_rows(self, name: str, row: str) -> bytes:
        """The packed rows that have been added to one of its vectors since the last call."""
        check_memory(self._collector)
        return take(getattr(self._collector, name), row)
