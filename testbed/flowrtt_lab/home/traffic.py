"""Starts a home's traffic, and gathers what it measured."""

import tempfile
import time
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from flowrtt_lab.emulator import Emulator, PacketLog
from flowrtt_lab.home.calls import Calls, Echo
from flowrtt_lab.home.load import Load, Received
from flowrtt_lab.home.plan import Plan
from flowrtt_lab.home.sockets import Places
from flowrtt_lab.home.worker import Worker
from flowrtt_lab.namespace import Namespace

_HEAD_START_S = 0.02  # for the workers and the emulator to learn when second 0 is


@dataclass
class HomeTrial:
    """Its times count from the start of the traffic."""

    log: PacketLog  # of the access link
    received: Received
    calls: dict[str, list[Echo]]  # by host
    printed: list[str] = field(default_factory=list)  # by the policy
    failure: str | None = None  # the policy's, which was disabled from then on
    messages: list[str] = field(default_factory=list)  # all that flowrtt logged


class HomeTraffic:
    """Runs from construction until it is closed, and for little longer than the scenario says.

    The calls have a process to themselves, so that neither the load nor our caller delays them.
    """

    def __init__(
        self, plan: Plan, hosts: Mapping[str, Namespace], servers: Namespace, emulator: Emulator
    ) -> None:
        self._emulator = emulator
        with ExitStack() as resources:
            folder = Path(resources.enter_context(tempfile.TemporaryDirectory()))
            places = Places(plan, {name: host.path for name, host in hosts.items()}, servers.path)
            self._load = resources.enter_context(Worker(Load(places, folder)))
            self._calls = resources.enter_context(Worker(Calls(places)))
            self._load.await_ready()
            self._calls.await_ready()
            self.start_time = time.time() + _HEAD_START_S
            self._start = time.monotonic() + _HEAD_START_S
            for part in (emulator, self._load, self._calls):
                part.begin_at(self._start)
            self._resources = resources.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    def wait(self, until_second: float) -> None:
        time.sleep(max(0, self._start + until_second - time.monotonic()))

    def finish(self) -> HomeTrial:
        """Waits for the scenario's end, and stops the modem."""
        received, calls = self._load.result(), self._calls.result()
        return HomeTrial(self._emulator.from_beginning(self._emulator.finish()), received, calls)
