"""Where results go: standard output, or a file that can be rotated."""

import errno
import os
from collections.abc import Iterable
from typing import Self

from flowrtt.errors import FlowrttError

_FIXES = {
    errno.EPIPE: "its reader has gone; stopping",
    errno.ENOSPC: "the disk is full; free some space, or write elsewhere",
}


class Destination:
    """Unbuffered, so that a failure shows at once and nothing is left to flush at exit."""

    def __init__(self, path: str | None = None, header: str | None = None) -> None:
        self._path, self._header = path, header
        self._reopen = False
        self._fd = self._open()
        self._needs_header = self._is_new()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._path:
            os.close(self._fd)

    def reopen_soon(self) -> None:
        """Safe to call from a signal handler."""
        self._reopen = True

    def write(self, lines: Iterable[str]) -> None:
        if self._reopen and self._path:
            self._reopen = False
            rotated, self._fd = self._fd, self._open()
            os.close(rotated)
            self._needs_header = self._is_new()
        if self._needs_header and self._header:
            lines = [self._header, *lines]
        self._needs_header = False
        data = memoryview("\n".join([*lines, ""]).encode(errors="surrogateescape"))
        try:
            while data:
                data = data[os.write(self._fd, data) :]
        except OSError as error:
            raise self._failure(error) from None

    def _is_new(self) -> bool:
        return not self._path or not os.fstat(self._fd).st_size

    def _open(self) -> int:
        if not self._path:
            return 1
        try:
            return os.open(self._path, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o666)
        except OSError as error:
            raise self._failure(error) from None

    def _failure(self, error: OSError) -> FlowrttError:
        why = _FIXES.get(error.errno or 0, f"{error.strerror}; check the path and its permissions")
        return FlowrttError(f"cannot write to {self._path or 'standard output'}: {why}")
