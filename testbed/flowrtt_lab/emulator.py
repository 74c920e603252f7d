"""Runs the link emulator (testbed/emulator) and reads its log."""

import subprocess
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from enum import IntEnum
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from flowrtt import _native
from flowrtt.errors import FlowrttError
from flowrtt_lab.rates import Rates
from flowrtt_lab.scenario import Link, RouteChanges

_PROGRAM = Path(_native.__file__).with_name("link-emulator")
_HOLD_S = 1e6

# As `struct log_entry` and `enum fate` in emulator.h.
LOG_ENTRY = np.dtype(
    [
        *((name, "i8") for name in ("time_ns", "queue_ns", "due_ns")),
        ("seq", "u4"),
        *((name, "u2") for name in ("port", "payload", "length")),
        *((name, "u1") for name in ("link", "fate")),
    ],
    align=True,
)
DELIVERED, MARKED, QUEUE_FULL, LOST = range(4)
PacketLog = NDArray[np.void]
NO_DEVICE = -1  # In place of a descriptor, it joins a forward-only wire to its neighbour.


class Naming(IntEnum):
    """What names a flow on a wire, as `enum naming`. Of an address, the last byte does."""

    RECEIVERS_PORT = 0
    SOURCE_ADDRESS = 1
    DESTINATION_ADDRESS = 2
    ALL_AS_ONE = 3  # The one flow's name is 0.


class Logging(IntEnum):
    """Which of the packets that go forward on a wire are logged, as `enum logging`."""

    DATA = 0
    ALL = 1
    NOTHING = 2


class Wire(NamedTuple):
    """A link between two TAP descriptors. `routes` has more RTT for flows, by their names."""

    sender_side: int
    receiver_side: int
    link: Link
    routes: Mapping[int, RouteChanges] = {}
    bypassing: Sequence[int] = ()  # these flows' ACKs go straight on to the wire before
    forward_only: bool = False  # Another wire then carries what the receiver's side sends.
    naming: Naming = Naming.RECEIVERS_PORT
    logging: Logging = Logging.DATA


def _replay(rates: Rates, nominal_mbps: float) -> Iterator[str]:
    yield f"set period_ns {rates.period_s * 1e9}"
    yield from (f"speed {second * 1e9} {mbps / nominal_mbps}" for second, mbps in rates.steps)


def _settings(wire: Wire) -> Iterator[str]:
    yield f"link {wire.sender_side} {wire.receiver_side}"
    for name in ("forward_only", "naming", "logging"):
        yield f"set {name} {int(getattr(wire, name))}"
    for name, value in vars(wire.link).items():
        if name == "rates":
            yield from _replay(value, wire.link.mbps) if value else ()
        elif name == "mbps":
            yield f"set bits_per_ns {value / 1e3}"
        elif name.endswith("_ms"):
            yield f"set {name.removesuffix('_ms')}_ns {value * 1e6}"
        else:
            yield f"set {name} {float(value)}"
    for port, changes in wire.routes.items():
        yield from (f"route {port} {second * 1e9} {ms * 1e6}" for second, ms in changes)
    yield from (f"bypass {port}" for port in wire.bypassing)


class Emulator:
    """It ends when its standard input closes, so it cannot outlive us."""

    def __init__(self, wires: Sequence[Wire], seed: int = 1, capture: Path | None = None) -> None:
        with ExitStack() as resources:
            self._log = resources.enter_context(tempfile.TemporaryFile())
            outputs = {"log": self._log.fileno()}
            if capture:
                outputs["capture"] = resources.enter_context(capture.open("wb")).fileno()
            taps = {fd for wire in wires for fd in (wire.sender_side, wire.receiver_side)}
            self._process = subprocess.Popen(
                [_PROGRAM],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                pass_fds=[*taps - {NO_DEVICE}, *outputs.values()],
                start_new_session=True,  # Ctrl-C is ours to handle
                text=True,
            )
            resources.enter_context(self._process)
            assert self._process.stdin and self._process.stdout
            lines = [f"seed {seed}", *(f"{name} {fd}" for name, fd in outputs.items())]
            lines += [line for wire in wires for line in _settings(wire)]
            print(*lines, "start", sep="\n", file=self._process.stdin, flush=True)
            answer, _, started_ns = self._process.stdout.readline().partition(" ")
            if answer != "ready":
                raise FlowrttError("the link emulator did not start; see its message above")
            self._started_ns, self._origin_ns = int(started_ns), 0
            self._resources = resources.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    def hold(self) -> None:
        """Until `begin_at`, keeps each link at its `mbps` and each route as it is at second 0."""
        self.begin_at(time.monotonic() + _HOLD_S)

    def begin_at(self, monotonic_s: float) -> None:
        """Makes that moment second 0 of the rates and the route changes."""
        self._origin_ns = round(monotonic_s * 1e9) - self._started_ns
        print(self._origin_ns, file=self._process.stdin, flush=True)

    def from_beginning(self, log: PacketLog) -> PacketLog:
        """A copy whose times count from the moment that `begin_at` was given."""
        shifted = log.copy()
        shifted["time_ns"] -= self._origin_ns
        shifted["due_ns"] -= self._origin_ns
        return shifted

    def finish(self) -> PacketLog:
        """Stops it, and returns an entry for each logged packet that entered a link."""
        self._process.communicate()
        if self._process.returncode:
            raise FlowrttError("the link emulator failed; see its message above")
        self._log.seek(0)
        return np.frombuffer(self._log.read(), LOG_ENTRY)
