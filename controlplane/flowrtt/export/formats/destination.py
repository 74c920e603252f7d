"""Where results go: standard output, or a file that can be rotated."""

import errno
import os
import stat
from collections.abc import Iterable
from contextlib import suppress
from itertools import chain
from typing import Self

from flowrtt.common.structs import Packed
from flowrtt.errors import FlowrttError
from flowrtt.export.formats import encoded

_LONGEST_LINE = 1 << 20
_FIXES = {
    errno.EPIPE: "its reader has gone; stopping",
    errno.ENOSPC: "the disk is full; free some space, or write elsewhere",
}


class Destination:
    """Unbuffered, so that a failure shows at once and nothing is left to flush at exit."""

    def __init__(
        self, path: str | None = None, header: str | None = None, appends: bool = True
    ) -> None:
        self._path, self._header, self._appends = path, header, appends
        self._reopen = False
        self._fd = self._open()
        self._needs_header = self._is_new() or not appends
        self._needs_line_end = appends and self._ends_in_half_a_line()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._path:
            os.close(self._fd)

    def reopen_soon(self) -> None:
        """Safe to call from a signal handler."""
        self._reopen = True

    def is_terminal(self) -> bool:
        return os.isatty(self._fd)

    def write(self, lines: Iterable[str]) -> None:
        self.write_text([encoded(lines)])

    def write_text(self, pieces: Iterable[Packed]) -> None:
        if self._reopen and self._path:
            self._reopen = False
            rotated, self._fd = self._fd, self._open()
            os.close(rotated)
            self._needs_header, self._needs_line_end = self._is_new(), self._ends_in_half_a_line()
        # The file is truncated only at the first write, so that a command that fails before then
        # leaves it intact.
        if not self._appends:
            self._appends = True
            if self._path and os.path.isfile(self._path):
                os.ftruncate(self._fd, 0)
        if self._needs_header and self._header:
            pieces = chain([encoded([self._header])], pieces)
        if self._needs_line_end:
            pieces = chain([b"\n"], pieces)
        self._needs_header = self._needs_line_end = False
        try:
            for piece in pieces:
                data = memoryview(piece)
                while data:
                    data = data[os.write(self._fd, data) :]
        except OSError as error:
            self._remove_half_line()
            raise self._failure(error) from None

    def _last_bytes(self) -> tuple[int, bytes]:
        """Of a regular file that can be read, and where in it they start."""
        with suppress(OSError):
            if stat.S_ISREG(os.fstat(self._fd).st_mode):
                with open(f"/proc/self/fd/{self._fd}", "rb") as file:
                    return file.seek(
                        max(0, os.fstat(self._fd).st_size - _LONGEST_LINE)
                    ), file.read()
        return 0, b""

    def _remove_half_line(self) -> None:
        start, tail = self._last_bytes()
        if tail and (not start or b"\n" in tail):
            with suppress(OSError):
                os.ftruncate(self._fd, start + tail.rfind(b"\n") + 1)

    def _ends_in_half_a_line(self) -> bool:
        """As after a power cut. What is there is kept, and our lines start afresh."""
        return self._last_bytes()[1][-1:] not in (b"", b"\n")

    def _is_new(self) -> bool:
        return not self._path or not os.fstat(self._fd).st_size

    def _open(self) -> int:
        if not self._path:
            return 1
        try:
            mode = os.O_APPEND if self._appends else 0
            return os.open(self._path, os.O_WRONLY | os.O_CREAT | mode, 0o666)
        except OSError as error:
            raise self._failure(error) from None

    def _failure(self, error: OSError) -> FlowrttError:
        why = _FIXES.get(error.errno or 0, f"{error.strerror}; check the path and its permissions")
        return FlowrttError(f"cannot write to {self._path or 'standard output'}: {why}")
