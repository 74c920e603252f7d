"""The flow-aware scheduler of Carra et al., from HTB: mice first, then each elephant in turn.

The eBPF program picks the class. Without it everything is a mouse, so what a kill -9 leaves
behind is a plain shaper, which the next start removes.
"""

import shutil
import subprocess
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from flowrtt._native import lib
from flowrtt.aqm.link import VIRTUAL_RATE
from flowrtt.dataplanes.ebpf.interfaces import find_index, require_index
from flowrtt.errors import FlowrttError

_ROOT = f"{lib.SCHEDULER_HANDLE:x}:"
_QUEUE_S = 0.05
_SMALLEST_QUEUE_BYTES = 70_000  # a super-packet
_QUANTUM_BYTES = 1514
_UNREPLACED = (0, 0xFFFF)  # the kernel's default qdiscs, and clsact


def _commands(interface: str, rate_bps: int) -> Iterator[str]:
    limit = min(max(_SMALLEST_QUEUE_BYTES, round(rate_bps / 8 * _QUEUE_S)), 2**31)
    # The classes' own rates are tiny, so each borrows: by priority, and then in turn.
    shares = f"htb rate 1kbit ceil {rate_bps}bit quantum {_QUANTUM_BYTES}"
    add = f"add dev {interface} parent"
    mice = lib.FIRST_QUEUE_CLASS + lib.QUEUE_MICE
    yield f"qdisc add dev {interface} root handle {_ROOT} htb default {mice:x}"
    yield f"class {add} {_ROOT} classid {_ROOT}1 htb rate {rate_bps}bit quantum {_QUANTUM_BYTES}"
    for queue in range(lib.QUEUES):
        name, priority = f"{_ROOT}{lib.FIRST_QUEUE_CLASS + queue:x}", int(queue != lib.QUEUE_MICE)
        yield f"class {add} {_ROOT}1 classid {name} {shares} prio {priority}"
        yield f"qdisc {add} {name} bfifo limit {limit}"


def _run_tc(commands: Iterable[str]) -> None:
    try:
        run = subprocess.run(
            ["tc", "-batch", "-"], input="\n".join(commands), capture_output=True, text=True
        )
    except FileNotFoundError:
        raise FlowrttError("--scheduler needs the tc command; install iproute2") from None
    if run.returncode:
        raise FlowrttError(f"tc could not build the scheduler: {run.stderr.strip()}")


def remove_ours(interface: str) -> None:
    """This runs at every start, so tc is simply tried: it fails unless the root has our handle."""
    if shutil.which("tc") and find_index(interface):
        command = "tc", "qdisc", "del", "dev", interface, "root", "handle", _ROOT
        subprocess.run(command, capture_output=True, check=False)


@contextmanager
def installed(interface: str, rate_bps: float) -> Iterator[None]:
    if set(interface) & set("#\"'\\"):
        raise FlowrttError(
            f"tc cannot take the name {interface!r} in a batch; rename the interface"
        )
    from flowrtt.dataplanes.ebpf import netlink

    for qdisc in netlink.qdiscs(require_index(interface)):
        if qdisc.handle not in _UNREPLACED:
            raise FlowrttError(
                f"{interface} has its own {qdisc.kind} qdisc, which we would replace; "
                "remove that first, or leave out --scheduler"
            )
    try:
        _run_tc(_commands(interface, round(rate_bps * VIRTUAL_RATE)))
        yield
    finally:
        remove_ours(interface)
