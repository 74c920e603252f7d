"""Calls: small datagrams at a steady pace, which a server echoes."""

import asyncio
import math
import os
import socket
import struct
import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from typing import Any

from flowrtt_lab.home.scenario import Host
from flowrtt_lab.home.sockets import UDP, Places
from flowrtt_lab.home.worker import Clock

_PER_SECOND = 50
_PRIORITY = 3  # above the emulator's, which a datagram wakes
_SO_TIMESTAMPNS = 35
_TIMESPEC, _NUMBER = struct.Struct("ll"), struct.Struct("Q")
_LARGEST_DATAGRAM = 1500


@dataclass
class Echo:
    """One datagram's journey. A leg that it did not finish is NaN."""

    second: float
    up_ms: float = math.nan
    down_ms: float = math.nan


def _arrivals(end: socket.socket) -> Iterator[tuple[bytes, int, Any]]:
    """Each waiting datagram, the kernel's time of its arrival in nanoseconds, and its sender."""
    with suppress(OSError):
        while True:
            data, notes, _, sender = end.recvmsg(
                _LARGEST_DATAGRAM, socket.CMSG_SPACE(_TIMESPEC.size)
            )
            seconds, nanoseconds = _TIMESPEC.unpack(notes[0][2])
            yield data, seconds * 10**9 + nanoseconds, sender


class _Call:
    """Each leg is timed up to the kernel's stamp, so that our own waking does not count."""

    def __init__(self, places: Places, host: Host, resources: ExitStack) -> None:
        assert host.call
        self.echoes: list[Echo] = []
        self._left_ns: dict[int, int] = {}  # when each datagram set out on its present leg
        self._size, address = host.call.bytes, places.plan.call_server(host)
        self._server = resources.enter_context(places.server_socket(address, UDP))
        self._caller = resources.enter_context(places.host_socket(host, UDP))
        self._caller.connect(address)
        for end in (self._server, self._caller):
            end.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)

    async def run(self, clock: Clock, seconds: float) -> None:
        asyncio.get_running_loop().add_reader(self._server, self._echo)
        asyncio.get_running_loop().add_reader(self._caller, self._hear)
        for number in range(round(seconds * _PER_SECOND)):
            await clock.until(number / _PER_SECOND)
            self.echoes.append(Echo(clock.now()))
            self._left_ns[number] = time.time_ns()
            with suppress(OSError):  # It counts as lost.
                self._caller.send(_NUMBER.pack(number).ljust(self._size))
        await clock.linger(seconds, lambda: not math.isnan(self.echoes[-1].down_ms))

    def _echo(self) -> None:
        for data, arrived_ns, caller in _arrivals(self._server):
            (number,) = _NUMBER.unpack_from(data)
            self.echoes[number].up_ms = (arrived_ns - self._left_ns[number]) / 1e6
            self._left_ns[number] = time.time_ns()
            self._server.sendto(data, caller)

    def _hear(self) -> None:
        for data, arrived_ns, _ in _arrivals(self._caller):
            (number,) = _NUMBER.unpack_from(data)
            self.echoes[number].down_ms = (arrived_ns - self._left_ns[number]) / 1e6


class Calls:
    """A worker's job. Its result has the echoes of each host that makes a call."""

    def __init__(self, places: Places) -> None:
        self._places = places

    def prepare(self, resources: ExitStack) -> None:
        callers = (host for host in self._places.plan.scenario.hosts if host.call)
        self._calls = {host.name: _Call(self._places, host, resources) for host in callers}
        # Without the privilege, the timing is only less exact.
        with suppress(PermissionError):
            os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(_PRIORITY))

    async def run(self, clock: Clock) -> dict[str, list[Echo]]:
        seconds = self._places.plan.scenario.seconds
        await asyncio.gather(*(call.run(clock, seconds) for call in self._calls.values()))
        with suppress(PermissionError):  # Ending a process is too much work for that priority.
            os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))
        return {name: call.echoes for name, call in self._calls.items()}
