"""A file's bytes, a piece at a time. A thread fetches those of a large file ahead of their use,
since copying or unpacking them costs about as much as analysing them.
"""

import mmap
from enum import Enum, auto
from queue import SimpleQueue
from threading import Thread

from flowrtt._native import lib
from flowrtt.dataplanes.capture.file import CaptureFile

# A piece starts this far into its buffer, so that a record's first part can be put before it.
HEADROOM = lib.MAX_RECORD_BYTES
_PIECE_BYTES = 1 << 20
_BYTES_BEFORE_THREAD, _BUFFERS_AHEAD = 1 << 20, 2


class ReadAhead(Enum):
    """Which large files get such a thread."""

    NONE = auto()
    COMPRESSED = auto()
    ALL = auto()


def _new_buffer() -> memoryview:
    return memoryview(mmap.mmap(-1, HEADROOM + _PIECE_BYTES))  # untouched pages cost nothing


class Pieces:
    def __init__(self, file: CaptureFile, ahead: ReadAhead) -> None:
        self._file = file
        is_wanted = ahead is ReadAhead.ALL or (ahead is ReadAhead.COMPRESSED and file.is_compressed)
        # A thread that waits for a pipe could not be stopped.
        self._reads_ahead = is_wanted and file.size is not None
        self._free: SimpleQueue[memoryview | None] = SimpleQueue()
        self._filled: SimpleQueue[tuple[memoryview, int] | Exception] = SimpleQueue()
        self._thread: Thread | None = None
        self._taken_bytes = 0
        self._held = _new_buffer()

    def take(self) -> tuple[memoryview, int]:
        """A buffer and the size of its piece, which is 0 at the end. The one before is reused."""
        if not self._thread and self._reads_ahead and self._taken_bytes >= _BYTES_BEFORE_THREAD:
            for _ in range(_BUFFERS_AHEAD):
                self._free.put(_new_buffer())
            self._thread = Thread(target=self._read_ahead, daemon=True)
            self._thread.start()
        if not self._thread:
            size = self._file.readinto(self._held[HEADROOM:])
            self._taken_bytes += size
            return self._held, size
        self._free.put(self._held)
        if isinstance(piece := self._filled.get(), Exception):
            raise piece
        self._held = piece[0]
        return piece

    def close(self) -> None:
        if self._thread:
            self._free.put(None)
            self._thread.join()
        self._file.close()

    def _read_ahead(self) -> None:
        """What came before the end, or before damage, is handed over first."""
        added = 1
        while added and (buffer := self._free.get()) is not None:
            size = 0
            ending: tuple[memoryview, int] | Exception = (buffer, 0)
            try:
                while size < _PIECE_BYTES and (
                    added := self._file.readinto(buffer[HEADROOM + size :])
                ):
                    size += added
            except Exception as error:
                added, ending = 0, error
            if size:
                self._filled.put((buffer, size))
            if not added:
                self._filled.put(ending)
