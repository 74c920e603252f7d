"""The files of one capture. Each is open only while the packets of its time are being read."""

import logging
import os
from collections.abc import Callable, Sequence
from itertools import count
from typing import Self

from flowrtt._native import ffi, lib
from flowrtt.dataplanes.capture.file import CaptureFile
from flowrtt.dataplanes.capture.pieces import HEADROOM, Pieces, ReadAhead
from flowrtt.errors import FlowrttError

log = logging.getLogger(__name__)

Path = str | os.PathLike[str]
Paths = Path | Sequence[Path]

_NEVER_US = 2**64 - 1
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
    "capture on an Ethernet, Wi-Fi, PPP, loopback or raw IP interface, or on 'any'",
}


def refusal(name: str, status: int, detail: int = 0) -> FlowrttError:
    return FlowrttError(f"{name} {_ERRORS[status].format(detail)}")


class Source:
    """An open file, and the `struct reader` that parses it."""

    def __init__(self, path: Path, ahead: ReadAhead) -> None:
        self.file = CaptureFile(path)
        self.state = ffi.new("struct reader *")
        self._pieces, self._buffer = Pieces(self.file, ahead), memoryview(b"")

    def close(self) -> None:
        self._pieces.close()

    def refusal(self, status: int) -> FlowrttError:
        return refusal(self.file.name, status, self.state.capture.detail)

    def refill(self) -> bool:
        """False at the end of the file."""
        capture = self.state.capture
        kept = bytes(self._buffer[capture.at : capture.size])
        self._buffer, added = self._pieces.take()
        capture.at, capture.size = HEADROOM - len(kept), HEADROOM + added
        self._buffer[capture.at : HEADROOM] = kept
        # Not of the view itself: CPython crashes if it collects a cycle with a view that is in use.
        capture.data = self._pinned = ffi.from_buffer("uint8_t[]", self._buffer.obj)
        if not added and capture.format == lib.FORMAT_UNKNOWN:
            raise self.refusal(lib.CAPTURE_UNKNOWN_FORMAT)
        if not added and (kept or capture.skipping or self.file.cut_short):
            log.warning("%s is cut short; the results cover every whole packet", self.file.name)
        return added > 0

    def first_time_us(self) -> int | None:
        while (status := lib.reader_peek(self.state)) == lib.CAPTURE_NEEDS_BYTES:
            if not self.refill():
                return None
        if status != lib.CAPTURE_PACKET:
            raise self.refusal(status)
        return int(self.state.pending.time_us)


class Sources:
    """`size` and `position` count the bytes as stored; `size` is None if there is a pipe."""

    size: int | None

    def __init__(self, paths: Paths, ahead: ReadAhead = ReadAhead.ALL) -> None:
        paths = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
        if not paths or paths.count("-") > 1:
            raise FlowrttError("name at least one capture, and standard input at most once")
        self.replay = ffi.new("struct replay *")
        self.name, self.size = "the captures", 0
        self._open: list[Source] = []
        self._waiting: list[tuple[int, Source | Path]] = []  # the earliest last
        self._closed_bytes, self._ahead = 0, ahead
        self._stop_reader: Callable[[], None] = lambda: None
        try:
            if len(paths) == 1:
                self._open.append(source := Source(paths[0], ahead))
                self.name, self.size = source.file.name, source.file.size
            else:
                self._survey(paths)
        except BaseException:
            self.__exit__()
            raise
        self._publish()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stop_reader()
        for source in [*self._open, *(s for _, s in self._waiting if isinstance(s, Source))]:
            source.close()

    @property
    def position(self) -> int:
        return self._closed_bytes + sum(source.file.position for source in self._open)

    def before_closing(self, stop_reader: Callable[[], None]) -> None:
        """For a thread that calls `serve`."""
        self._stop_reader = stop_reader

    def serve(self, status: int) -> bool:
        """Gives the replay what it stopped for, or raises its error. False at the very end."""
        if status == lib.CAPTURE_NEEDS_SOURCE:
            return self._open_next()
        source = self._open[self.replay.current]
        if status != lib.CAPTURE_NEEDS_BYTES:
            raise source.refusal(status)
        if not source.refill():
            self._open.remove(source)
            self._closed_bytes += source.file.position
            source.close()
            self._publish()
        return True

    def _survey(self, paths: Sequence[Path]) -> None:
        """Finds when each file starts. That also finds a wrong name before any work is done."""
        for path in paths:
            if os.path.isfile(path) and not os.path.getsize(path):
                log.warning("%s is empty", path)  # as tcpdump leaves the one that it is writing
                continue
            self._open.append(source := Source(path, ReadAhead.NONE))
            time_us, size = source.first_time_us(), source.file.size
            self.size = None if size is None or self.size is None else self.size + size
            self._open.pop()
            can_reopen = size is not None and path != "-"
            if can_reopen or time_us is None:
                source.close()
            if time_us is not None:
                self._waiting.append((time_us, path if can_reopen else source))
        self._waiting.sort(key=lambda entry: entry[0])
        self._waiting.reverse()

    def _open_next(self) -> bool:
        if not self._waiting:
            return False
        if len(self._open) == lib.MAX_SOURCES:
            raise FlowrttError(
                f"more than {lib.MAX_SOURCES} of the files overlap in time; join some with mergecap"
            )
        _, waiting = self._waiting.pop()
        source = waiting if isinstance(waiting, Source) else Source(waiting, self._ahead)
        taken = {other.state.lane for other in self._open}
        source.state.lane = next(lane for lane in count() if lane not in taken)
        self._open.append(source)
        self._publish()
        return True

    def _publish(self) -> None:
        self.replay.source_count = len(self._open)
        self.replay.sources[0 : len(self._open)] = [source.state for source in self._open]
        self.replay.next_source_us = self._waiting[-1][0] if self._waiting else _NEVER_US
