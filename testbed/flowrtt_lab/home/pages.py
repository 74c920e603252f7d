"""Page loads: one small download after another, each on a new connection."""

import asyncio
import math
import socket
from contextlib import ExitStack, suppress
from dataclasses import dataclass

from flowrtt_lab.home.scenario import Host
from flowrtt_lab.home.sockets import Places
from flowrtt_lab.home.worker import Clock

_CC = "cubic"
_REQUEST = bytes(400)
_READ_BYTES = 1 << 16


@dataclass
class PageLoad:
    second: float
    ms: float = math.inf  # from the SYN to the last byte; infinite if that never came


class Browser:
    """It starts each load on time, even if the last is not done, so slow spells count in full."""

    def __init__(self, places: Places, host: Host, resources: ExitStack) -> None:
        assert host.pages
        self.loads: list[PageLoad] = []
        self._places, self._host, self._every_s = places, host, host.pages.every_s
        self._page, self._address = bytes(host.pages.bytes), places.plan.page_server(host)
        self._listener = resources.enter_context(places.server_socket(self._address, _CC))
        self._bytes = 0

    def received_bytes(self) -> int:
        return self._bytes

    def is_idle(self) -> bool:
        return all(math.isfinite(load.ms) for load in self.loads)

    async def run(self, clock: Clock) -> None:
        """Until it is cancelled."""
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._serve(tasks))
            for number in range(math.ceil(self._places.plan.scenario.seconds / self._every_s)):
                await clock.until(number * self._every_s)
                tasks.create_task(self._load(clock))

    async def _serve(self, tasks: asyncio.TaskGroup) -> None:
        while True:
            connection, _ = await asyncio.get_running_loop().sock_accept(self._listener)
            tasks.create_task(self._answer(connection))

    async def _answer(self, connection: socket.socket) -> None:
        loop = asyncio.get_running_loop()
        with connection, suppress(OSError):
            await loop.sock_recv(connection, len(_REQUEST))
            await loop.sock_sendall(connection, self._page)

    async def _load(self, clock: Clock) -> None:
        loop, missing = asyncio.get_running_loop(), len(self._page)
        with self._places.host_socket(self._host, _CC) as connection, suppress(OSError):
            self.loads.append(load := PageLoad(clock.now()))
            await loop.sock_connect(connection, self._address)
            await loop.sock_sendall(connection, _REQUEST)
            while data := await loop.sock_recv(connection, _READ_BYTES):
                self._bytes += len(data)
                if not (missing := missing - len(data)):
                    load.ms = 1000 * (clock.now() - load.second)
