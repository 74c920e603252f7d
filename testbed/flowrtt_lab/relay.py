"""Lets a browser outside the testbed reach a server on a namespace's loopback."""

import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from flowrtt_lab.namespace import Namespace


def _copy(source: socket.socket, target: socket.socket) -> None:
    with suppress(OSError):
        while data := source.recv(1 << 16):
            target.sendall(data)
    with suppress(OSError):
        target.shutdown(socket.SHUT_RDWR)


def _join(outer: socket.socket, namespace: Namespace, address: tuple[str, int]) -> None:
    with outer, suppress(OSError):
        with namespace.entered():
            inner = socket.create_connection(address)
        with inner:
            threading.Thread(target=_copy, args=(outer, inner), daemon=True).start()
            _copy(inner, outer)


@contextmanager
def relaying(
    listener: socket.socket, namespace: Namespace, address: tuple[str, int]
) -> Iterator[None]:
    def accept_all() -> None:
        with suppress(OSError):
            while True:
                job = listener.accept()[0], namespace, address
                threading.Thread(target=_join, args=job, daemon=True).start()

    threading.Thread(target=accept_all, daemon=True).start()
    try:
        yield
    finally:
        listener.shutdown(socket.SHUT_RDWR)  # wakes the thread
