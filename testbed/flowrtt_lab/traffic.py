"""Real TCP and QUIC between two namespaces, and the senders' own view of it."""

import errno
import socket
import struct
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from typing import NamedTuple, Self

from flowrtt.errors import FlowrttError
from flowrtt_lab.applications import Application
from flowrtt_lab.jobs import wait_for
from flowrtt_lab.namespace import Namespace
from flowrtt_lab.quic.common import TRUTH_EVERY_S, SendersView
from flowrtt_lab.quic.flows import QuicFlow
from flowrtt_lab.scenario import Scenario, Sender

_SO_MAX_PACING_RATE = 47
RESET_ON_CLOSE = struct.pack("ii", 1, 0)
# From struct tcp_info: state; unacked, sacked, lost, retrans; rtt; cwnd; total_retrans; min_rtt.
_TCP_INFO = struct.Struct("B23x4I28xI8xI16xI44xI")
_ESTABLISHED = 1

Address = tuple[str, int]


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


def set_congestion_control(connection: socket.socket, name: str) -> None:
    """Closes the socket if that fails."""
    try:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, name.encode())
    except OSError as error:
        connection.close()
        if error.errno not in (errno.ENOENT, errno.EINVAL):
            raise
        raise FlowrttError(
            f"this kernel has no congestion control {name!r}; "
            "see net.ipv4.tcp_available_congestion_control"
        ) from None


class Traffic:
    """Runs from construction until it is closed, and for no longer than the scenario says."""

    def __init__(self, scenario: Scenario, senders: Namespace, receivers: Namespace) -> None:
        self.truth: list[Truth] = []
        self.transfers: list[Transfer] = []
        self._scenario, self._senders, self._receivers = scenario, senders, receivers
        self._family = socket.AF_INET6 if scenario.ipv6 else socket.AF_INET
        self._stopping = threading.Event()
        self._lock = threading.Lock()
        self._sockets: dict[socket.socket, int | None] = {}  # with the port, if it has truth
        self._threads: list[threading.Thread] = []
        flows = [flow for flow in scenario.flows if not flow.quic]
        for flow in flows:  # an unknown congestion control fails here, not later
            self._sending_socket(flow).close()
        with ExitStack() as resources:
            self._quic_flows = [
                resources.enter_context(closing(self._quic_flow(flow)))
                for flow in scenario.flows
                if flow.quic
            ]
            listeners = [self._listen(flow) for flow in flows]
            self._resources = resources.pop_all()
        self.start_time, self.monotonic_start = time.time(), time.monotonic()
        for flow, listener in zip(flows, listeners, strict=True):
            application = Application(flow, scenario.seed, self.wait, self._second)
            self._spawn(self._connect, application, listener.getsockname()[:2])
            self._spawn(self._serve, application, listener)
        for quic_flow in self._quic_flows:
            self._spawn(quic_flow.run, self.monotonic_start, self.wait)
        self._spawn(self._watch)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stop()
        for thread in self._threads:
            thread.join()
        self._resources.close()
        self.truth.sort()

    def wait(self, until_second: float | None = None) -> bool:
        """False once the scenario is over."""
        if until_second is None:
            return not wait_for(self._stopping)
        return not wait_for(self._stopping, self.monotonic_start + until_second - time.monotonic())

    def _stop(self) -> None:
        with self._lock:
            self._stopping.set()
            for quic_flow in self._quic_flows:
                quic_flow.stop()
            for connection in self._sockets:
                with suppress(OSError):
                    connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, RESET_ON_CLOSE)
                    connection.shutdown(socket.SHUT_RDWR)

    def _quic_flow(self, flow: Sender) -> QuicFlow:
        ports = self._scenario.server_port(flow), flow.port

        def report(view: SendersView) -> None:
            self.truth.append(Truth._make((view.time, *ports, *view[1:], 0)))

        return QuicFlow(self._scenario, flow, (self._senders, self._receivers), report)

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
        for tick in range(1, round(self._scenario.seconds / TRUTH_EVERY_S) + 1):
            if not self.wait(tick * TRUTH_EVERY_S):
                break
            with self._lock:
                seen = [_truth_of(sock, port) for sock, port in self._sockets.items() if port]
            self.truth += filter(None, seen)
        self._stop()

    def _second(self) -> float:
        return time.monotonic() - self.monotonic_start

    def _receiving_socket(self, flow: Sender) -> socket.socket:
        kind = socket.SOCK_DGRAM if flow.cc == "udp" else socket.SOCK_STREAM
        connection = self._receivers.socket(self._family, kind)
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        if flow.rcvbuf:
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, flow.rcvbuf)
        connection.bind((self._scenario.receiver, flow.port))
        return connection

    def _sending_socket(self, flow: Sender) -> socket.socket:
        if flow.cc == "udp":
            return self._senders.socket(self._family, socket.SOCK_DGRAM)
        connection = self._senders.socket(self._family)
        set_congestion_control(connection, flow.cc)
        if flow.pace_mbps:
            connection.setsockopt(
                socket.SOL_SOCKET, _SO_MAX_PACING_RATE, round(flow.pace_mbps * 1e6 / 8)
            )
        if flow.asks or flow.burst_spread > 1:  # such applications turn Nagle's algorithm off
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return connection

    def _listen(self, flow: Sender) -> socket.socket:
        """On the host that does not connect. Connections inherit its options."""
        if flow.asks:
            listener = self._sending_socket(flow)
            listener.bind((self._scenario.sender, 0))
        else:
            listener = self._receiving_socket(flow)
        if flow.cc != "udp":
            listener.listen()
        return listener

    def _serve(self, application: Application, listener: socket.socket) -> None:
        if application.flow.cc == "udp":
            self._run(application, listener, sends=False)
            return
        with self._owning(listener):
            while True:
                self._spawn(self._run, application, listener.accept()[0], application.flow.asks)

    def _connect(self, application: Application, address: Address) -> None:
        flow = application.flow
        if flow.reconnect:
            for _, size in zip(application.ticks(), application.sizes(), strict=False):
                self._spawn(self._transfer, application, address, size)
        elif self.wait(flow.start):
            connection = (self._receiving_socket if flow.asks else self._sending_socket)(flow)
            self._run(application, connection, not flow.asks, address)

    def _run(
        self,
        application: Application,
        connection: socket.socket,
        sends: bool,
        address: Address | None = None,
    ) -> None:
        has_truth = sends and application.flow.cc != "udp"
        with self._owning(connection, application.flow.port if has_truth else None):
            if address:
                connection.connect(address)
            if sends and application.flow.stop:
                self._spawn(self._cut_off, connection, application.flow.stop)
            (application.run_sender if sends else application.run_receiver)(connection)

    def _cut_off(self, connection: socket.socket, second: float) -> None:
        if self.wait(second):
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, RESET_ON_CLOSE)
            connection.shutdown(socket.SHUT_RDWR)

    def _transfer(self, application: Application, address: Address, size: int) -> None:
        connection, start = self._sending_socket(application.flow), self._second()
        with self._owning(connection):
            connection.connect(address)
            application.transfer(connection, size)
        if not self._stopping.is_set():
            self.transfers.append(Transfer(application.flow.port, start, self._second() - start))
