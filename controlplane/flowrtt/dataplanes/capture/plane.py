"""The native data plane: the C core, fed from a capture."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from flowrtt._native import ffi, lib
from flowrtt.common.structs import dtype
from flowrtt.dataplanes import DataPlane, Progress, Sink
from flowrtt.dataplanes.capture.sources import Paths, Sources, refusal
from flowrtt.dataplanes.skipped import warn_of_unmeasured
from flowrtt.errors import OUT_OF_MEMORY, FlowrttError
from flowrtt.settings import Settings

if TYPE_CHECKING:
    from flowrtt.dataplanes.capture.packets import Packets

log = logging.getLogger(__name__)

_ROWS_PER_PIECE = 1 << 16
_TIMED = lib.OUTCOME_TCP, lib.OUTCOME_QUIC, lib.OUTCOME_ICMP


def new_engine(settings: "lib.Settings") -> "lib.Engine":
    engine = lib.engine_new(settings)
    if not engine:
        raise FlowrttError(OUT_OF_MEMORY)
    return ffi.gc(engine, lib.engine_free)


class NativePlane(DataPlane):
    """Damage part-way ends the run like the end of the file; `check_complete` raises it then."""

    is_live = False

    def __init__(self, sources: Sources, settings: "lib.Settings") -> None:
        self.settings = settings
        self.interfaces = {}
        self._sources = sources
        self._engine = new_engine(settings)
        self.table = self._engine.connections
        self.clock_tick_us = ffi.addressof(self._engine.clock, "tick_us")
        self._replay, self._clock = sources.replay, sources.replay.clock
        self._ended = False
        self._error: FlowrttError | None = None

    def start(self, sink: Sink) -> int:
        self._engine.sink, self._engine.sink_context = sink
        self.advance(0)  # as far as the first packet
        return self.next_activity_us()

    def advance(self, deadline_us: int) -> Progress:
        self._clock.deadline_us = deadline_us
        try:
            while not self._ended:
                status = self._run()
                if status == lib.CAPTURE_DEADLINE:
                    return Progress.DEADLINE
                if status == lib.CAPTURE_SINK_FULL:
                    return Progress.SINK_FULL
                if self.should_stop():
                    self._end()
                elif not self._serve(status):
                    self._finish()
        except FlowrttError as error:
            if not self._ended:
                self._end()
            if not any(self.counters().packets[n] for n in _TIMED):
                raise
            self._error = error
        return Progress.ENDED

    def packet_rows(self) -> Iterator["Packets"]:
        """Instead of observing the packets, lists them as `struct packet_row`."""
        import numpy as np

        replay, progress = self._replay, None
        while progress is not Progress.ENDED:
            rows = np.zeros(_ROWS_PER_PIECE, dtype("packet_row"))
            replay.rows = ffi.from_buffer("struct packet_row[]", rows)
            replay.row_count, replay.row_capacity = 0, len(rows)
            progress = NativePlane.advance(self, 0)
            if replay.row_count:
                yield rows[: replay.row_count]

    def check_complete(self) -> None:
        if self._error:
            raise self._error

    def now_us(self) -> int:
        return int(self._clock.latest_us if self._ended else self._clock.deadline_us)

    def next_activity_us(self) -> int:
        return int(self._clock.pending_us)

    def clock_offset_us(self) -> int:
        return int(ffi.cast("int64_t", -self._clock.offset_us))

    def counters(self) -> "lib.Counters":
        return self._engine.counters

    def _run(self) -> int:
        return lib.replay_run(self._replay, self._engine)

    def _serve(self, status: int) -> bool:
        """Fetches what `_run` has stopped for. False at the end of the capture."""
        return self._sources.serve(status)

    def _end(self) -> None:
        self._ended = True

    def _finish(self) -> None:
        self._end()
        name, packets = self._sources.name, self.counters().packets
        if skipped := packets[lib.OUTCOME_LINK_TYPE]:
            link_type = self._replay.unsupported_link_type
            if skipped == sum(packets):
                raise refusal(name, lib.CAPTURE_BAD_LINK_TYPE, link_type)
            log.warning("skipped %d packets of the unsupported link type %d", skipped, link_type)
        if cut := packets[lib.OUTCOME_TRUNCATED]:
            log.warning(
                "%d packets lack part of their headers; capture with -s 256 or more",
                cut,
            )
        if steps := self._replay.steps_back:
            log.warning(
                "time steps back at %d packets of %s; `read --repair` may mend that", steps, name
            )
        if self.settings.loss and (cut := self.counters().cut_handshakes):
            log.warning(
                "the snap length cut off the options of %d handshakes, so their windows are "
                "unknown and `limit` may be null; capture with -s 256 or more",
                cut,
            )
        contents, port = list(self._engine.not_tcp), self._engine.like_quic_port
        warn_of_unmeasured(DataPlane.stats(self), self.settings, contents, port)


def read_packets(paths: Paths, settings: Settings | None = None) -> Iterator["Packets"]:
    """A capture's TCP packets in the files' order, a piece at a time."""
    with Sources(paths) as sources:
        settings = replace(settings or Settings(), max_flows=16, protocols="tcp")
        plane = NativePlane(sources, settings.for_capture())
        yield from plane.packet_rows()
        plane.check_complete()
