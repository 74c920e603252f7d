"""Network namespaces that have no name, so they vanish with their users, even after kill -9."""

import ctypes
import errno
import fcntl
import os
import socket
import struct
import subprocess
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

from flowrtt.errors import FlowrttError

_libc = ctypes.CDLL(None, use_errno=True)
_CLONE_NEWNET = 0x40000000
_SEND_TRIES = 1000
_TUNSETIFF, _IFF_TUN, _IFF_TAP, _IFF_NO_PI = 0x400454CA, 1, 2, 0x1000


def _check(result: int) -> None:
    if result:
        reason = os.strerror(ctypes.get_errno())
        raise FlowrttError(f"cannot use network namespaces: {reason}; run the testbed as root")


def _open_current() -> int:
    return os.open("/proc/thread-self/ns/net", os.O_RDONLY)


@contextmanager
def _returning_home() -> Iterator[None]:
    home = _open_current()
    try:
        yield
    finally:
        _libc.setns(home, _CLONE_NEWNET)
        os.close(home)


class Namespace:
    def __init__(self, pid: int | None = None, *, path: str | None = None) -> None:
        """A new one, that of a process, or the one whose `path` another process has told us."""
        if pid or path:
            self._fd = os.open(path or f"/proc/{pid}/ns/net", os.O_RDONLY)
        else:
            with _returning_home():
                _check(_libc.unshare(_CLONE_NEWNET))
                self._fd = _open_current()
            self.run("ip link set lo up")
        self.path = f"/proc/{os.getpid()}/fd/{self._fd}"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        os.close(self._fd)

    @contextmanager
    def entered(self) -> Iterator[None]:
        """Moves this thread in. Sockets and processes that it makes there stay there."""
        with _returning_home():
            _check(_libc.setns(self._fd, _CLONE_NEWNET))
            yield

    def popen(self, command: list[str], **options: Any) -> "subprocess.Popen[str]":
        with self.entered():
            return subprocess.Popen(command, text=True, **options)

    def run(self, *commands: str) -> str:
        """Runs each command, split at spaces, and returns the last one's output."""
        for command in commands:
            try:
                with self.entered():
                    result = subprocess.run(command.split(), capture_output=True, text=True)
            except FileNotFoundError as error:
                raise FlowrttError(f"the testbed needs {error.filename}; install it") from None
            if result.returncode:
                raise FlowrttError(f"`{command}` failed: {result.stderr.strip()}")
        return result.stdout

    def sysctl(self, settings: dict[str, object]) -> None:
        with self.entered():
            for name, value in settings.items():
                Path("/proc/sys/net", name).write_text(str(value))

    def socket(self, family: int = socket.AF_INET, kind: int = socket.SOCK_STREAM) -> socket.socket:
        with self.entered():
            return socket.socket(family, kind)

    def inject(self, interface: str, frames: Iterable[bytes]) -> None:
        """Sends the frames as fast as the interface takes them."""
        with self.socket(socket.AF_PACKET, socket.SOCK_RAW) as wire:
            wire.bind((interface, 0))
            for frame in frames:
                for tries_left in range(_SEND_TRIES, -1, -1):
                    try:
                        wire.send(frame)
                        break
                    except OSError as error:
                        if error.errno != errno.ENOBUFS or not tries_left:
                            raise
                        time.sleep(0.001)

    def open_tap(self, name: str, ethernet: bool = True) -> int:
        """A TAP device, or without `ethernet` a tun. It lasts while its descriptor is open."""
        try:
            with self.entered():
                fd = os.open("/dev/net/tun", os.O_RDWR)
        except OSError as error:
            raise FlowrttError(f"the testbed needs /dev/net/tun: {error.strerror}") from None
        flags = (_IFF_TAP if ethernet else _IFF_TUN) | _IFF_NO_PI
        fcntl.ioctl(fd, _TUNSETIFF, struct.pack("16sH22x", name.encode(), flags))
        return fd
