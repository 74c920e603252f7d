"""Opening a capture: a file or standard input, plain or compressed."""

import errno
import importlib
import io
import os
import stat
import sys
import zlib
from types import ModuleType
from typing import Any, Protocol, Self, cast

from flowrtt.errors import FlowrttError

_ZSTD, _ZIP = b"\x28\xb5\x2f\xfd", b"PK\x03\x04"
_ZSTD_SKIPPABLE = b"\x2a\x4d\x18"  # after one more byte; pzstd starts with such a frame
# Each module has an `open`, and is imported only when it is needed.
_MODULES = {
    b"\x1f\x8b": "gzip",
    b"\xfd7zXZ": "lzma",
    b"BZh": "bz2",
    b"\x04\x22\x4d\x18": "lz4.frame",
}
# A small system may lack any of the modules, and have the program that does the same.
_PROGRAMS = {"gzip": "gzip", "lzma": "xz", "bz2": "bzip2", "lz4.frame": "lz4", "zstandard": "zstd"}


class _Readable(Protocol):
    def readinto1(self, buffer: memoryview, /) -> int: ...


class _CountingReader(io.RawIOBase):
    """Counts the bytes, and lets us look at the first ones even in a pipe."""

    def __init__(self, file: io.FileIO) -> None:
        self._file = file
        self.position = 0
        self.head = b""
        while len(self.head) < 8 and (more := file.read(8 - len(self.head))):
            self.head += more

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if unread := self.head[self.position :][: len(buffer)]:
            buffer[: len(unread)] = unread
        count = len(unread) or self._file.readinto(buffer) or 0
        self.position += count
        return count

    readinto1 = readinto


class CaptureFile:
    """`size` and `position` count the bytes as stored; `size` is None for a pipe."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.name = "standard input" if path == "-" else os.fspath(path)
        self.cut_short = False
        self._damage: tuple[type[Exception], ...] = (OSError, zlib.error)
        try:
            if path == "-" and (sys.stdin is None or sys.stdin.isatty()):
                raise FlowrttError(
                    "standard input is not a pipe; pipe a capture in, or name a file"
                )
            self._file = io.FileIO(0, closefd=False) if path == "-" else io.FileIO(path)
            status = os.fstat(self._file.fileno())
            self._stored = _CountingReader(self._file)
        except OSError as error:
            hint = "check the file's name and permissions"
            if error.errno == errno.EMFILE:
                hint = "raise that limit with `ulimit -n`, or join some files with mergecap"
            raise FlowrttError(f"cannot open {self.name}: {error.strerror}; {hint}") from None
        self.size = status.st_size if stat.S_ISREG(status.st_mode) else None
        try:
            self._stream = self._decompressed()
        except FlowrttError:
            self._file.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._file.close()

    @property
    def position(self) -> int:
        return self._stored.position

    @property
    def is_compressed(self) -> bool:
        return self._stream is not self._stored

    def readinto(self, buffer: memoryview) -> int:
        """Returns 0 at the end."""
        try:
            return self._stream.readinto1(buffer)
        except EOFError:
            self.cut_short = True
            return 0
        except self._damage as error:
            is_long = "too much memory" in str(error)  # zstd's window is over 128 MiB
            fix = (
                "try: zstd -dc --long=31 FILE | flowrtt read -"
                if is_long
                else "get an undamaged copy"
            )
            raise FlowrttError(f"cannot read {self.name} to its end: {error}; {fix}") from None

    def _unpacker(self, name: str) -> ModuleType:
        try:
            return importlib.import_module(name)
        except ImportError:
            raise FlowrttError(
                f"{self.name} is compressed, and Python's {name.partition('.')[0]} module is "
                f"missing; install it, or try: {_PROGRAMS[name]} -dc FILE | flowrtt read -"
            ) from None

    def _decompressed(self) -> _Readable:
        head = self._stored.head
        if not head:
            raise FlowrttError(f"{self.name} is empty; give a pcap or pcapng capture")
        for magic, name in _MODULES.items():
            if head.startswith(magic):
                module = self._unpacker(name)
                self._damage += (
                    getattr(module, "LZMAError", RuntimeError),
                )  # lz4 raises the latter
                stream: _Readable = module.open(io.BufferedReader(self._stored, 1 << 17))
                return stream
        if head.startswith(_ZSTD) or head[1:4] == _ZSTD_SKIPPABLE:
            zstandard = self._unpacker("zstandard")
            self._damage += (zstandard.ZstdError,)
            unpacker = zstandard.ZstdDecompressor()
            return cast(_Readable, unpacker.stream_reader(self._stored, read_across_frames=True))
        if head.startswith(_ZIP):
            raise FlowrttError(f"{self.name} is a zip archive; try: unzip -p FILE | flowrtt read -")
        return self._stored
