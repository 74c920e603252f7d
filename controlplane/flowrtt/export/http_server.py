"""An HTTP server whose clients cannot use up the controller's descriptors or threads."""

import socket
import threading
import time
from contextlib import suppress
from socketserver import ThreadingMixIn
from typing import Any
from wsgiref.simple_server import WSGIRequestHandler, WSGIServer
from wsgiref.types import WSGIApplication

from flowrtt.common.addresses import HostPort

MOST_CONNECTIONS, LONGEST_CONNECTION_S = 32, 10


class _QuietHandler(WSGIRequestHandler):
    def log_message(self, *_: Any) -> None:
        pass


class BoundedServer(ThreadingMixIn, WSGIServer):
    """When it is full, a new connection ends the oldest one. Refusing the new one would let a few
    idle clients keep Prometheus out.
    """

    daemon_threads, block_on_close, request_queue_size = True, False, 128

    def __init__(self, address: HostPort, application: WSGIApplication) -> None:
        self.address_family, _, _, _, place = socket.getaddrinfo(
            *address, type=socket.SOCK_STREAM, flags=socket.AI_PASSIVE
        )[0]
        self._deadlines: dict[socket.socket, float] = {}  # the oldest connection first
        self._changed = threading.Condition()
        super().__init__(place, _QuietHandler)  # type: ignore[arg-type]
        self.set_app(application)

    def process_request(self, request: Any, client_address: Any) -> None:
        with self._changed:
            if len(self._deadlines) >= MOST_CONNECTIONS:
                _hang_up(next(iter(self._deadlines)))
                self._changed.wait_for(lambda: len(self._deadlines) < MOST_CONNECTIONS)
            self._deadlines[request] = time.monotonic() + LONGEST_CONNECTION_S
        super().process_request(request, client_address)

    def service_actions(self) -> None:
        with self._changed:
            for connection, deadline in self._deadlines.items():
                if deadline < time.monotonic():
                    _hang_up(connection)

    def close_request(self, request: Any) -> None:
        with self._changed:
            self._deadlines.pop(request, None)
            super().close_request(request)
            self._changed.notify()

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A client that has gone is its own affair. wsgiref reports the application's errors."""


def _hang_up(connection: socket.socket) -> None:
    """Wakes the connection's thread, which then closes it."""
    with suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)
