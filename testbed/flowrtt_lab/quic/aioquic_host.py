"""One end of a flow, as a process of its own. It has a bound socket from its parent.

It says "ready", reads the time at which the scenario starts, and ends with the scenario or with its
standard input. A server prints its own view of the connection, a JSON list to a line.
"""

import json
import random
import select
import socket
import ssl
import sys
import time
from abc import ABC, abstractmethod
from collections import deque
from contextlib import suppress
from functools import partial
from math import inf
from typing import Any

from aioquic.buffer import Buffer
from aioquic.h3.connection import H3_ALPN, H3Connection
from aioquic.h3.events import DataReceived, H3Event, HeadersReceived
from aioquic.quic.configuration import QuicConfiguration
from aioquic.quic.connection import QuicConnection
from aioquic.quic.packet import pull_quic_header

from flowrtt_lab.applications import burst_sizes, burst_times
from flowrtt_lab.quic.common import ENDLESS_BYTES, TRUTH_EVERY_S
from flowrtt_lab.scenario import Sender

_PIECE = bytes(1 << 17)
_DATAGRAM_BYTES = 1200  # Left unset, the size depends on aioquic's version.
_configuration = partial(
    QuicConfiguration, alpn_protocols=H3_ALPN, idle_timeout=3600, max_datagram_size=_DATAGRAM_BYTES
)


class Host(ABC):
    """Times are seconds of the scenario."""

    def __init__(self, job: dict[str, Any]) -> None:
        self.job, self.flow = job, Sender(**job["flow"])
        self.wire = socket.socket(fileno=job["socket"])
        self.wire.setblocking(False)
        self.quic: QuicConnection | None = None
        self.http: H3Connection

    @abstractmethod
    def act(self, now: float) -> float:
        """Does what the application has due, and returns when it next has something."""

    @abstractmethod
    def handle(self, event: H3Event, now: float) -> None: ...

    def receive(self, datagram: bytes, address: Any, now: float) -> None:
        if not self.quic:
            return
        self.quic.receive_datagram(datagram, address, now)
        while event := self.quic.next_event():
            for message in self.http.handle_event(event):
                self.handle(message, now)

    def run(self, start: float) -> None:
        while (now := time.monotonic() - start) < self.job["seconds"]:
            due = min(self.act(now), self._send(now), self.job["seconds"])
            wait_s = max(0, start + due - time.monotonic())
            readable = select.select([self.wire, sys.stdin], [], [], wait_s)[0]
            if sys.stdin in readable:
                return
            if readable:
                self.receive(*self.wire.recvfrom(65536), time.monotonic() - start)

    def _send(self, now: float) -> float:
        if not self.quic:
            return inf
        if (self.quic.get_timer() or inf) <= now:
            self.quic.handle_timer(now)
        for datagram, address in self.quic.datagrams_to_send(now):
            with suppress(BlockingIOError):  # a loss, like any other
                self.wire.sendto(datagram, address)
        return self.quic.get_timer() or inf


class Client(Host):
    def __init__(self, job: dict[str, Any]) -> None:
        super().__init__(job)
        self._times = burst_times(self.flow, job["seed"])
        self._sizes = burst_sizes(self.flow, job["seed"])
        self._due = next(self._times)
        self._is_waiting = False

    def act(self, now: float) -> float:
        if now < self.flow.start:
            return self.flow.start
        if not self.quic:
            settings = _configuration(verify_mode=ssl.CERT_NONE)
            self.quic = QuicConnection(configuration=settings)
            # In the form that recvfrom() gives, or an answer would seem to come by another path.
            self.quic.connect(socket.getaddrinfo(*self.job["server"])[0][4], now)
            self.http = H3Connection(self.quic)
        if now >= self._due and not self._is_waiting:
            size = next(self._sizes) if self.flow.burst_bytes else ENDLESS_BYTES
            request = {"method": "GET", "scheme": "https", "authority": "test", "path": f"/{size}"}
            headers = [(f":{name}".encode(), value.encode()) for name, value in request.items()]
            self.http.send_headers(self.quic.get_next_available_stream_id(), headers, True)
            self._due, self._is_waiting = next(self._times), True
        return inf if self._is_waiting else self._due

    def handle(self, event: H3Event, now: float) -> None:
        if isinstance(event, DataReceived | HeadersReceived) and event.stream_ended:
            self._is_waiting = False


class Server(Host):
    def __init__(self, job: dict[str, Any]) -> None:
        super().__init__(job)
        self._settings = _configuration(is_client=False, congestion_control_algorithm=self.flow.cc)
        self._settings.load_cert_chain(job["certificate"], job["key"])
        self._dice = random.Random(f"{job['seed']}/{self.flow.port}/thoughts")
        self._replies: deque[tuple[float, int, int]] = deque()  # when, stream, bytes left
        self._truth_due = 0.0

    def receive(self, datagram: bytes, address: Any, now: float) -> None:
        if not self.quic:
            first = pull_quic_header(Buffer(data=datagram), self._settings.connection_id_length)
            self.quic = QuicConnection(
                configuration=self._settings,
                original_destination_connection_id=first.destination_cid,
            )
            self.http = H3Connection(self.quic)
        super().receive(datagram, address, now)

    def handle(self, event: H3Event, now: float) -> None:
        if isinstance(event, HeadersReceived):
            self.http.send_headers(event.stream_id, [(b":status", b"200")])
            due = now + self._dice.uniform(0, self.flow.think_ms / 1000)
            self._replies.append((due, event.stream_id, int(dict(event.headers)[b":path"][1:])))

    def act(self, now: float) -> float:
        if not self.quic:
            return inf
        if now >= self._truth_due:
            self._truth_due = now + TRUTH_EVERY_S
            self._print_truth(self.quic)
        if not self._replies:
            return self._truth_due
        due, stream, left = self._replies[0]
        if now < due:
            return min(due, self._truth_due)
        # aioquic buffers all that it is given, and has no public way to ask how much is unsent.
        sender = self.quic._streams[stream].sender
        if sender._buffer_stop - sender.highest_offset < len(_PIECE):
            self.http.send_data(stream, _PIECE[:left], end_stream=left <= len(_PIECE))
            self._replies.popleft()
            if left > len(_PIECE):
                self._replies.appendleft((due, stream, left - len(_PIECE)))
        return self._truth_due

    def _print_truth(self, quic: QuicConnection) -> None:
        recovery, size = quic._loss, _DATAGRAM_BYTES
        if recovery._rtt_initialized:
            rtts_us = (round(s * 1e6) for s in (recovery._rtt_smoothed, recovery._rtt_min))
            packets = recovery.congestion_window // size, -(-recovery.bytes_in_flight // size)
            print(json.dumps([round(time.time(), 3), *rtts_us, *packets]), flush=True)


def main() -> None:
    job = json.loads(sys.argv[1])
    host = (Client if "server" in job else Server)(job)
    print("ready", flush=True)
    if line := sys.stdin.readline():
        host.run(float(line))


if __name__ == "__main__":
    main()
