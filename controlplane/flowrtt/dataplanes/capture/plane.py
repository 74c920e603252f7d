"""The native data plane: the C core, fed from a capture."""

import logging
import os
from collections.abc import Iterator
from typing import TYPE_CHECKING

from flowrtt._native import ffi, lib
from flowrtt.common.structs import CData, dtype
from flowrtt.dataplanes import DataPlane, Progress, Sink
from flowrtt.dataplanes.capture.file import CaptureFile
from flowrtt.errors import OUT_OF_MEMORY, FlowrttError
from flowrtt.settings import Settings

if TYPE_CHECKING:
    from flowrtt.dataplanes.capture.packets import Packets

log = logging.getLogger(__name__)

_READ_BYTES = 1 << 18  # small enough to stay in the cache
_ROWS_PER_PIECE = 1 << 16
_REPAIR = "the file is damaged; pcapfix may recover the rest"
_ERRORS = {
    lib.CAPTURE_UNKNOWN_FORMAT: "is not a pcap, pcapng or TSH capture; "
    "if Wireshark opens it, convert it with: editcap -F pcapng IN OUT",
    lib.CAPTURE_BAD_LENGTH: "has a record that claims to be {:,} bytes long "
    f"(a packet may have up to 1 MiB): {_REPAIR}",
    lib.CAPTURE_BAD_INTERFACE: f"has no valid description of its interface {{}}: {_REPAIR}",
    lib.CAPTURE_TOO_MANY_INTERFACES: "has more than {:,} interfaces; split it with tshark",
    lib.CAPTURE_NO_TIMESTAMPS: "has packets without timestamps (simple packet blocks), "
    "so nothing can be timed; capture again with tcpdump or dumpcap",
    lib.CAPTURE_BAD_LINK_TYPE: "has link type {}, which is not supported; "
    "capture on an Ethernet, PPP, loopback or raw IP interface, or on 'any'",
}


def new_engine(settings: CData) -> CData:
    engine = lib.engine_new(settings)
    if not engine:
        raise FlowrttError(OUT_OF_MEMORY)
    return ffi.gc(engine, lib.engine_free)


class NativePlane(DataPlane):
    """Damage part-way ends the run like the end of the file; `check_complete` raises it then."""

    is_live = False

    def __init__(self, file: CaptureFile, settings: CData) -> None:
        self.settings = settings
        self.interfaces = {}
        self._file = file
        self._engine = new_engine(settings)
        self.table = self._engine.connections
        self._buffer = memoryview(bytearray(lib.MAX_RECORD_BYTES + _READ_BYTES))
        self._replay = ffi.new("struct replay *")
        self._capture = self._replay.capture
        self._capture.data = self._pinned = ffi.from_buffer("uint8_t[]", self._buffer)
        self._ended = False
        self._error: FlowrttError | None = None

    def start(self, sink: Sink) -> int:
        self._engine.sink, self._engine.sink_context = sink
        self.advance(0)  # as far as the first packet
        return self.next_activity_us()

    def advance(self, deadline_us: int) -> Progress:
        self._replay.deadline_us = deadline_us
        try:
            while not self._ended:
                status = lib.replay_run(self._replay, self._engine)
                if status == lib.CAPTURE_DEADLINE:
                    return Progress.DEADLINE
                if status == lib.CAPTURE_SINK_FULL:
                    return Progress.SINK_FULL
                if status != lib.CAPTURE_NEEDS_BYTES:
                    raise self._refusal(status, self._capture.detail)
                if self.should_stop():
                    self._ended = True
                elif not self._refill():
                    self._finish()
        except FlowrttError as error:
            if not self.counters().packets[lib.OUTCOME_TCP]:
                raise
            self._ended, self._error = True, error
        return Progress.ENDED

    def packet_rows(self) -> Iterator["Packets"]:
        """Instead of observing the TCP packets, lists them as `struct packet_row`."""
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
        return int(self._replay.latest_us if self._ended else self._replay.deadline_us)

    def next_activity_us(self) -> int:
        return int(self._replay.pending.time_us)

    def clock_offset_us(self) -> int:
        return int(ffi.cast("int64_t", -self._replay.offset_us))

    def counters(self) -> CData:
        return self._engine.counters

    def _refusal(self, status: int, detail: int = 0) -> FlowrttError:
        return FlowrttError(f"{self._file.name} {_ERRORS[status].format(detail)}")

    def _refill(self) -> bool:
        capture = self._capture
        kept = capture.size - capture.at
        self._buffer[:kept] = self._buffer[capture.at : capture.size]
        count = self._file.readinto(self._buffer[kept : kept + _READ_BYTES])
        capture.at, capture.size = 0, kept + count
        return count > 0

    def _finish(self) -> None:
        self._ended = True
        if self._capture.format == lib.FORMAT_UNKNOWN:
            raise self._refusal(lib.CAPTURE_UNKNOWN_FORMAT)
        name, packets = self._file.name, self.counters().packets
        if skipped := packets[lib.OUTCOME_LINK_TYPE]:
            link_type = self._replay.unsupported_link_type
            if skipped == sum(packets):
                raise self._refusal(lib.CAPTURE_BAD_LINK_TYPE, link_type)
            log.warning("skipped %d packets of the unsupported link type %d", skipped, link_type)
        if cut := packets[lib.OUTCOME_TRUNCATED]:
            log.warning("%d packets lack part of their headers; capture with -s 160 or more", cut)
        if steps := self._replay.steps_back:
            log.warning(
                "time steps back at %d packets of %s; `read --repair` may mend that", steps, name
            )
        if self._capture.size or self._capture.skipping or self._file.cut_short:
            log.warning("%s is cut short; the results cover every whole packet", name)


def read_packets(path: str | os.PathLike[str]) -> Iterator["Packets"]:
    """A capture's TCP packets in the file's order, a piece at a time."""
    with CaptureFile(path) as file:
        plane = NativePlane(file, Settings(max_flows=16).for_data_plane())
        yield from plane.packet_rows()
        plane.check_complete()
