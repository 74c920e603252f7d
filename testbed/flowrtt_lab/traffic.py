"""Real TCP between two namespaces, and the senders' own view of it."""

import errno
import socket
import struct
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from typing import NamedTuple, Self

from flowrtt.errors import FlowrttError
from flowrtt_lab.namespace import Namespace
from flowrtt_lab.scenario import Scenario, Sender

_TRUTH_EVERY_S = 0.05
_CHUNK = memoryview(bytes(1 << 18))
_UDP_PAYLOAD = 1400
_RESET_ON_CLOSE = struct.pack("ii", 1, 0)
# From struct tcp_info: state; unacked, sacked, lost, retrans; rtt; cwnd; total_retrans; min_rtt.
_TCP_INFO = struct.Struct("B23x4I28xI8xI16xI44xI")
_ESTABLISHED = 1


class Truth(NamedTuple):
    time: float
    src_port: int
    dst_port: int
    srtt_us: int
    min_rtt_us: int
    cwnd: int
    in_flight: int
    retransmits: int


class Transfer(NamedTuple):
    port: int
    start: float
    seconds: float


def _truth_of(connection: socket.socket, port: int) -> Truth | None:
    info = connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _TCP_INFO.size)
    state, unacked, sacked, lost, resent, srtt, cwnd, retransmits, least = _TCP_INFO.unpack(info)
    if state != _ESTABLISHED:
        return None
    in_flight = unacked - sacked - lost + resent
    source = connection.getsockname()[1]
    return Truth(round(time.time(), 3), source, port, srtt, least, cwnd, in_flight, retransmits)


class Traffic:
    """Runs from construction until it is closed, and for no longer than the scenario says."""

    def __init__(self, scenario: Scenario, senders: Namespace, receivers: Namespace) -> None:
        self.truth: list[Truth] = []
        self.transfers: list[Transfer] = []
        self._scenario, self._senders = scenario, senders
        self._family = socket.AF_INET6 if scenario.ipv6 else socket.AF_INET
        self._stopping = threading.Event()
        self._lock = threading.Lock()
        self._sockets: dict[socket.socket, int | None] = {}  # with the port, if it has truth
        self._threads: list[threading.Thread] = []
        for flow in scenario.flows:
            self._new_socket(flow).close()  # an unknown congestion control fails here, not later
        listeners = [self._listen(receivers, flow) for flow in scenario.flows]
        self.start_time, self._start = time.time(), time.monotonic()
        for flow, listener in zip(scenario.flows, listeners, strict=True):
            self._spawn(self._receive if flow.cc == "udp" else self._accept, listener)
            self._spawn(self._send, flow)
        self._spawn(self._watch)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stop()
        for thread in self._threads:
            thread.join()

    def wait(self, until_second: float | None = None) -> bool:
        """False once the scenario is over."""
        if until_second is None:
            return not self._stopping.wait()
        return not self._stopping.wait(self._start + until_second - time.monotonic())

    def _stop(self) -> None:
        with self._lock:
            self._stopping.set()
            for connection in self._sockets:
                with suppress(OSError):
                    connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _RESET_ON_CLOSE)
                    connection.shutdown(socket.SHUT_RDWR)

    def _spawn(self, function: Callable[..., None], *arguments: object) -> None:
        def run() -> None:
            with suppress(OSError):  # how a blocked call learns that we are stopping
                function(*arguments)

        thread = threading.Thread(target=run, daemon=True)
        thread.start()
        self._threads.append(thread)

    @contextmanager
    def _owning(self, connection: socket.socket, port: int | None = None) -> Iterator[None]:
        with connection:
            with self._lock:
                if self._stopping.is_set():
                    raise ConnectionAbortedError
                self._sockets[connection] = port
            try:
                yield
            finally:
                with self._lock:
                    del self._sockets[connection]

    def _watch(self) -> None:
        for tick in range(1, round(self._scenario.seconds / _TRUTH_EVERY_S) + 1):
            if not self.wait(tick * _TRUTH_EVERY_S):
                break
            with self._lock:
                seen = [_truth_of(sock, port) for sock, port in self._sockets.items() if port]
            self.truth += filter(None, seen)
        self._stop()

    def _listen(self, receivers: Namespace, flow: Sender) -> socket.socket:
        kind = socket.SOCK_DGRAM if flow.cc == "udp" else socket.SOCK_STREAM
        listener = receivers.socket(self._family, kind)
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        if flow.rcvbuf:
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, flow.rcvbuf)
        listener.bind((self._scenario.receiver, flow.port))
        if kind == socket.SOCK_STREAM:
            listener.listen()
        return listener

    def _accept(self, listener: socket.socket) -> None:
        with self._owning(listener):
            while True:
                self._spawn(self._receive, listener.accept()[0])

    def _receive(self, connection: socket.socket) -> None:
        buffer = bytearray(len(_CHUNK))
        with self._owning(connection):
            while connection.recv_into(buffer, 0, socket.MSG_TRUNC):  # discards without copying
                pass

    def _new_socket(self, flow: Sender) -> socket.socket:
        if flow.cc == "udp":
            return self._senders.socket(self._family, socket.SOCK_DGRAM)
        connection = self._senders.socket(self._family)
        try:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, flow.cc.encode())
        except OSError as error:
            connection.close()
            if error.errno not in (errno.ENOENT, errno.EINVAL):
                raise
            raise FlowrttError(
                f"this kernel has no congestion control {flow.cc!r}; "
                "see net.ipv4.tcp_available_congestion_control"
            ) from None
        return connection

    def _ticks(self, start: float, every: float) -> Iterator[None]:
        for n in count():
            if not self.wait(start + n * every):
                return
            yield

    def _send(self, flow: Sender) -> None:
        if flow.reconnect:
            for _ in self._ticks(flow.start, flow.every_s):
                self._spawn(self._transfer, flow)
        elif self.wait(flow.start):
            connection = self._new_socket(flow)
            with self._owning(connection, None if flow.cc == "udp" else flow.port):
                connection.connect((self._scenario.receiver, flow.port))
                self._stream(connection, flow)

    def _stream(self, connection: socket.socket, flow: Sender) -> None:
        if flow.cc == "udp":
            for n, _ in enumerate(self._ticks(flow.start, 8 * _UDP_PAYLOAD / (flow.mbps * 1e6))):
                connection.send(n.to_bytes(4).ljust(_UDP_PAYLOAD))  # the emulator logs the number
        elif flow.burst_bytes:
            for _ in self._ticks(flow.start, flow.every_s):
                _send_zeros(connection, flow.burst_bytes)
        else:
            while True:
                connection.sendall(_CHUNK)

    def _transfer(self, flow: Sender) -> None:
        connection, start = self._new_socket(flow), time.monotonic()
        with self._owning(connection):
            connection.connect((self._scenario.receiver, flow.port))
            _send_zeros(connection, flow.burst_bytes)
            connection.shutdown(socket.SHUT_WR)
            connection.recv(1)  # the receiver closes once it has everything
        if not self._stopping.is_set():
            took = time.monotonic() - start
            self.transfers.append(Transfer(flow.port, start - self._start, took))


def _send_zeros(connection: socket.socket, size: int) -> None:
    for sent in range(0, size, len(_CHUNK)):
        connection.sendall(_CHUNK[: size - sent])
