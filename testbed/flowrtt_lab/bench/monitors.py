"""flowrtt and ePPing, each in turn on the router of a testbed that runs at the kernel's speed."""

import signal
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from flowrtt.errors import FlowrttError
from flowrtt_lab.bench.process import descriptor_fields
from flowrtt_lab.bench.turns import Contenders
from flowrtt_lab.monitor import FLOWRTT
from flowrtt_lab.namespace import Namespace
from flowrtt_lab.scenario import Scenario, Sender
from flowrtt_lab.topology import FAR, NEAR, VethTestbed

FLOWS, SECONDS, ROUNDS = 100, 2, 5
_START_TIMEOUT_S = 20
_START_S = 0.5  # or the first flows would leave no time to set up the others


def bpf_programs(pid: int) -> list[dict[str, int]]:
    """The run-time counters of each program that a process holds."""
    return list({f["prog_id"]: f for f in descriptor_fields(pid) if "run_cnt" in f}.values())


@contextmanager
def attached(router: Namespace, command: list[str]) -> Iterator[int]:
    """Runs a monitor, and gives its process ID."""
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    folder = Path(command[0]).parent  # ePPing looks for its object in the current folder
    with router.popen(command, cwd=folder, **quiet) as process:
        try:
            deadline = time.monotonic() + _START_TIMEOUT_S
            while not bpf_programs(process.pid):
                if process.poll() is not None or time.monotonic() > deadline:
                    raise FlowrttError(f"`{' '.join(command)}` loaded nothing")
                time.sleep(0.05)
            time.sleep(1)  # for it to attach them
            yield process.pid
        finally:
            process.send_signal(signal.SIGINT)


@contextmanager
def real_tcp(testbed: VethTestbed) -> Iterator[Callable[[], object]]:
    """Starts the flows, and gives a function that lets the measured part of them pass."""
    with testbed.start_traffic():
        time.sleep(2 * _START_S)
        yield partial(time.sleep, SECONDS)


def fast_testbed(is_one_way: bool = False) -> VethTestbed:
    testbed = VethTestbed(Scenario((Sender(start=_START_S),) * FLOWS, seconds=60))
    ends = [(testbed.senders, "eth0"), (testbed.receivers, "eth0")]
    for namespace, name in [*ends, (testbed.router, NEAR), (testbed.router, FAR)]:
        namespace.run(f"ethtool -K {name} tso off gso off gro off")
    if is_one_way:
        testbed.add_bypass()
    return testbed


def contenders(
    measure: Callable[[list[str]], float],
    epping: str | None,
    variants: dict[str, str],
    with_xdp: bool = True,
) -> Contenders:
    """ePPing, and flowrtt with the options of each variant. Both watch the same interface."""
    ours = {
        name: partial(measure, [*FLOWRTT, "run", "-i", FAR, "--api", "off", *options.split()])
        for name, options in variants.items()
    }
    # Its map clean-up needs BPF iterators, which some kernels refuse. That is not per packet.
    peer = [epping or "", "-i", FAR, "--cleanup-interval", "0"]
    peers = {"ePPing": peer}
    if with_xdp:
        peers["ePPing, on XDP"] = [*peer, "--ingress-hook", "xdp"]
    return {name: partial(measure, line) if epping else None for name, line in peers.items()} | ours
