"""Runs the link emulator (testbed/emulator) and reads its log."""

import subprocess
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from flowrtt import _native
from flowrtt.errors import FlowrttError
from flowrtt_lab.scenario import Link, RouteChanges

_PROGRAM = Path(_native.__file__).with_name("link-emulator")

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


class Wire(NamedTuple):
    """A link between two TAP descriptors. Flows are named by their receiver's port."""

    sender_side: int
    receiver_side: int
    link: Link
    routes: Mapping[int, RouteChanges] = {}
    bypassing: Sequence[int] = ()  # these flows' ACKs go straight on to the wire before


def _settings(wire: Wire) -> Iterator[str]:
    yield f"link {wire.sender_side} {wire.receiver_side}"
    for name, value in asdict(wire.link).items():
        if name == "mbps":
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
            taps = [fd for wire in wires for fd in (wire.sender_side, wire.receiver_side)]
            self._process = subprocess.Popen(
                [_PROGRAM],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                pass_fds=[*taps, *outputs.values()],
                start_new_session=True,  # Ctrl-C is ours to handle
                text=True,
            )
            resources.enter_context(self._process)
            assert self._process.stdin and self._process.stdout
            lines = [f"seed {seed}", *(f"{name} {fd}" for name, fd in outputs.items())]
            lines += [line for wire in wires for line in _settings(wire)]
            print(*lines, "start", sep="\n", file=self._process.stdin, flush=True)
            if self._process.stdout.readline() != "ready\n":
                raise FlowrttError("the link emulator did not start; see its message above")
            self._resources = resources.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    def finish(self) -> PacketLog:
        """Stops it, and returns an entry for each data packet that entered a link."""
        self._process.communicate()
        if self._process.returncode:
            raise FlowrttError("the link emulator failed; see its message above")
        self._log.seek(0)
        return np.frombuffer(self._log.read(), LOG_ENTRY)
