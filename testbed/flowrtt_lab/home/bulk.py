"""Bulk flows of TCP and of UDP, both ends in one event loop."""

import asyncio
import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from flowrtt_lab.home.plan import Connection
from flowrtt_lab.home.scenario import DOWN
from flowrtt_lab.home.sockets import UDP, Places, reset_on_close
from flowrtt_lab.home.worker import Clock

_ZEROS, _SCRATCH = bytes(1 << 18), bytearray(1 << 22)
# A receiver sleeps until this much has come. Linux acknowledges at once meanwhile.
_WAKING_BYTES = 16_384
_UDP_PAYLOAD, _UDP_BUFFER = 1400, 1 << 22
_GREETING_EVERY_S = 0.1
_LONGEST_UDP_BURST = 64  # Datagrams that are later than so many are not sent.


class SocketFlow:
    """The host opens the connection, whichever way the data goes, as NAT demands."""

    def __init__(self, places: Places, connection: Connection, resources: ExitStack) -> None:
        self._connection, cc = connection, connection.flow.cc
        self._server = resources.enter_context(places.server_socket(connection.server, cc))
        self._client = resources.enter_context(places.host_socket(connection.host, cc))
        self._receiver: socket.socket | None = None
        self._bytes = 0

    def received_bytes(self) -> int:
        """So far. It discards what is waiting, without copying it."""
        with suppress(OSError):
            while self._receiver and (
                size := self._receiver.recv_into(_SCRATCH, 0, socket.MSG_TRUNC)
            ):
                self._bytes += size
        return self._bytes

    async def run(self, clock: Clock) -> None:
        """Until it is cancelled."""
        with suppress(OSError):  # A connection that breaks carries no more, as its rate will show.
            await (self._run_udp(clock) if self._connection.flow.cc == UDP else self._run_tcp())

    @contextmanager
    def _receiving(self, receiver: socket.socket) -> Iterator[None]:
        loop, self._receiver = asyncio.get_running_loop(), receiver
        loop.add_reader(receiver, self.received_bytes)
        try:
            yield
        finally:
            loop.remove_reader(receiver)
            self.received_bytes()
            self._receiver = None

    def _sender_and_receiver(self, server: socket.socket) -> tuple[socket.socket, socket.socket]:
        is_download = self._connection.flow.direction == DOWN
        return (server, self._client) if is_download else (self._client, server)

    async def _run_tcp(self) -> None:
        loop = asyncio.get_running_loop()
        await loop.sock_connect(self._client, self._connection.server)
        accepted, _ = await loop.sock_accept(self._server)
        sender, receiver = self._sender_and_receiver(accepted)
        sender.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, len(_ZEROS))
        receiver.setsockopt(socket.SOL_SOCKET, socket.SO_RCVLOWAT, _WAKING_BYTES)
        reset_on_close(sender)
        with sender, receiver, self._receiving(receiver):
            while True:
                await loop.sock_sendall(sender, _ZEROS)
                await asyncio.sleep(0)  # A send that did not block has let nothing else run.

    async def _open_udp(self) -> None:
        """Greets the server until it knows the host's address beyond NAT."""
        self._client.connect(self._connection.server)
        while self._connection.flow.direction == DOWN:
            self._client.send(b"hello")
            with suppress(TimeoutError):
                greeting = asyncio.get_running_loop().sock_recvfrom(self._server, _UDP_PAYLOAD)
                self._server.connect((await asyncio.wait_for(greeting, _GREETING_EVERY_S))[1])
                return

    async def _run_udp(self, clock: Clock) -> None:
        await self._open_udp()
        sender, receiver = self._sender_and_receiver(self._server)
        receiver.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _UDP_BUFFER)
        every_s, due_s = 8e-6 * _UDP_PAYLOAD / self._connection.flow.mbps, clock.now()
        with self._receiving(receiver):
            while True:
                now = clock.now()
                due_s = max(due_s, now - _LONGEST_UDP_BURST * every_s)
                while due_s <= now:
                    with suppress(BlockingIOError):
                        sender.send(_ZEROS[:_UDP_PAYLOAD])
                    due_s += every_s
                await clock.until(due_s)
