"""All of a home's traffic except its calls, and how much of it has arrived when."""

import asyncio
from array import array
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

from flowrtt_lab.home.bulk import SocketFlow
from flowrtt_lab.home.pages import Browser, PageLoad
from flowrtt_lab.home.plan import Connection
from flowrtt_lab.home.quic import QuicFlow
from flowrtt_lab.home.sockets import Places
from flowrtt_lab.home.worker import Clock

_COUNT_EVERY_S = 0.1


def pages_name(host_name: str) -> str:
    """What stands for a host's pages among the names of the connections."""
    return f"{host_name}.pages"


@dataclass
class Received:
    seconds: list[float]
    bytes: "dict[str, array[int]]"  # each connection's total at each of those times
    pages: dict[str, list[PageLoad]]  # by host


class Load:
    """A worker's job. `folder` is for the QUIC flows' files."""

    def __init__(self, places: Places, folder: Path) -> None:
        self._places, self._folder, self._scenario = places, folder, places.plan.scenario

    def prepare(self, resources: ExitStack) -> None:
        self._flows = {
            connection.name: QuicFlow(self._places, connection, resources, self._folder)
            if connection.flow.quic
            else SocketFlow(self._places, connection, resources)
            for connection in self._places.plan.connections
        }
        browsing = (host for host in self._scenario.hosts if host.pages)
        self._browsers = {host.name: Browser(self._places, host, resources) for host in browsing}

    async def run(self, clock: Clock) -> Received:
        browsers = self._browsers.values()
        tasks = [asyncio.create_task(browser.run(clock)) for browser in browsers]
        tasks += (asyncio.create_task(self._flow(c, clock)) for c in self._places.plan.connections)
        received = await self._count(clock)
        # The load stays on while the last pages come.
        await clock.linger(self._scenario.seconds, lambda: all(b.is_idle() for b in browsers))
        for task in tasks:
            task.cancel()
        for outcome in await asyncio.gather(*tasks, return_exceptions=True):
            if isinstance(outcome, Exception):
                raise outcome
        return received

    async def _flow(self, connection: Connection, clock: Clock) -> None:
        await clock.until(connection.flow.start)
        with suppress(TimeoutError):
            stop = connection.flow.stop
            async with asyncio.timeout(stop - clock.now() if stop else None):
                await self._flows[connection.name].run(clock)

    async def _count(self, clock: Clock) -> Received:
        counted = self._flows | {pages_name(name): b for name, b in self._browsers.items()}
        pages = {name: browser.loads for name, browser in self._browsers.items()}
        received = Received([], {name: array("q") for name in counted}, pages)
        while not received.seconds or received.seconds[-1] < self._scenario.seconds:
            await clock.until(len(received.seconds) * _COUNT_EVERY_S)
            received.seconds.append(clock.now())
            for name, source in counted.items():
                received.bytes[name].append(source.received_bytes())
        return received
