"""Sends IPFIX's datagrams from a thread, so that the controller never waits for the network."""

import logging
import math
import os
import select
import socket
import threading
import time
from contextlib import suppress
from queue import SimpleQueue
from typing import Any, NamedTuple

from flowrtt.common.addresses import host_port
from flowrtt.errors import FlowrttError

log = logging.getLogger(__name__)

_MOST_WAITING = 20_000  # datagrams, which is 28 MB
# A collector's socket holds about 90 datagrams by default, so they leave in smaller bursts.
_BURST, _PAUSE_S = 16, 0.001
_SEND_TIMEOUT_S, _REFUSAL_WAIT_S, _CLOSING_S = 2, 0.05, 2
_FAILING_S = 60  # after a loss; a new loss within this time is not logged again
# IP_RECVERR and IPV6_RECVERR, with which a socket is told of the ICMP errors that it causes.
_RECEIVE_ERRORS = {
    socket.AF_INET: (socket.IPPROTO_IP, 11),
    socket.AF_INET6: (socket.IPPROTO_IPV6, 25),
}


class Datagram(NamedTuple):
    data: bytes
    records: int


class Sender:
    def __init__(self, address: str) -> None:
        self._name = host_port(address)
        self._target: Any
        try:
            family, kind, _, _, self._target = socket.getaddrinfo(
                *self._name, type=socket.SOCK_DGRAM
            )[0]
            self._socket = socket.socket(family, kind)
        except (OSError, UnicodeError):
            raise FlowrttError(f"cannot reach {address!r} for IPFIX; give HOST:PORT") from None
        self._socket.settimeout(_SEND_TIMEOUT_S)
        self._socket.setsockopt(*_RECEIVE_ERRORS[family], 1)
        self._errors = select.poll()
        self._errors.register(self._socket, select.POLLERR)
        self.records_lost = self._waiting = 0
        self._failed_at_s = -math.inf
        self._lock = threading.Lock()
        self._batches = SimpleQueue[list[Datagram] | None]()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    @property
    def is_failing(self) -> bool:
        return time.monotonic() - self._failed_at_s < _FAILING_S

    def send(self, batch: list[Datagram]) -> None:
        with self._lock:
            has_room = self._waiting < _MOST_WAITING
            self._waiting += has_room * len(batch)
        if has_room:
            self._batches.put(batch)
        else:
            self._lose(batch, "the way there is too slow for them")

    def close(self) -> None:
        self._batches.put(None)
        self._thread.join(_CLOSING_S)

    def _run(self) -> None:
        with self._socket:
            while batch := self._batches.get():
                try:
                    self._send_all(batch)
                except OSError as error:
                    # Hosts limit their ICMP errors, so one error speaks for the whole batch.
                    self._lose(batch, error.strerror or "the way there is blocked")
                    self._clear_errors()
                with self._lock:
                    self._waiting -= len(batch)

    def _send_all(self, batch: list[Datagram]) -> None:
        for count, datagram in enumerate(batch, 1):
            self._socket.sendto(datagram.data, self._target)
            if count % _BURST == 0:
                time.sleep(_PAUSE_S)
        self._errors.poll(1000 * _REFUSAL_WAIT_S * self._batches.empty())
        if number := self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
            raise OSError(number, os.strerror(number))

    def _clear_errors(self) -> None:
        with suppress(OSError):
            while self._errors.poll(0):
                self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)
                self._socket.recv(1, socket.MSG_ERRQUEUE)

    def _lose(self, batch: list[Datagram], why: str) -> None:
        with self._lock:
            if not self.is_failing:
                log.warning(
                    "IPFIX records to %s are being lost: %s; check the collector", self._name, why
                )
            self._failed_at_s = time.monotonic()
            self.records_lost += sum(datagram.records for datagram in batch)
