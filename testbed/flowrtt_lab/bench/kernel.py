"""Time in BPF per packet, from the kernel's run-time counters."""

import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path

from flowrtt.dataplanes.ebpf.libbpf import call
from flowrtt.errors import FlowrttError
from flowrtt_lab.bench.monitors import (
    FLOWS,
    ROUNDS,
    attached,
    bpf_programs,
    contenders,
    fast_testbed,
    real_tcp,
)
from flowrtt_lab.bench.turns import compare
from flowrtt_lab.namespace import Namespace
from flowrtt_lab.synthetic import Flows, Packets, frames
from flowrtt_lab.topology import FAR, NEAR, VethTestbed

MANY_FLOWS = 100_000

# Starts traffic, and gives a function that lets the measured part of it pass.
Load = Callable[[VethTestbed], AbstractContextManager[Callable[[], object]]]


@contextmanager
def _counting_run_time() -> Iterator[None]:
    try:
        counting = call("bpf_enable_stats", 0)
    except OSError as error:
        raise FlowrttError(f"no run-time counters: {error.strerror}; run it as root") from None
    try:
        yield
    finally:
        os.close(counting)


def _packets_crossed(router: Namespace) -> int:
    """Received and sent by the watched interface. A packet may run more than one program."""
    with router.entered():
        table = Path("/proc/thread-self/net/dev").read_text()
    counters = table.split(f"{FAR}:")[1].split()
    return int(counters[1]) + int(counters[9])


def _run_time_ns(pid: int) -> int:
    return sum(fields["run_time_ns"] for fields in bpf_programs(pid))


@contextmanager
def _injected(
    testbed: VethTestbed, warm_up: Packets, load: Packets
) -> Iterator[Callable[[], None]]:
    testbed.receivers.inject("eth0", frames(warm_up))
    yield partial(testbed.receivers.inject, "eth0", frames(load))


def _ns_per_packet(load: Load, is_one_way: bool, command: list[str]) -> float:
    with (
        fast_testbed(is_one_way) as testbed,
        attached(testbed.router, command) as pid,
        load(testbed) as measured_part,
    ):
        ns_before, packets_before = _run_time_ns(pid), _packets_crossed(testbed.router)
        measured_part()
        ns, packets = _run_time_ns(pid), _packets_crossed(testbed.router)
    if ns == ns_before or packets == packets_before:
        raise FlowrttError(f"`{' '.join(command)}` saw no packets")
    return (ns - ns_before) / (packets - packets_before)


def run(epping: str | None) -> None:
    print(f"Time in BPF per forwarded packet: {FLOWS} TCP flows, offloads off")
    variants = {
        "flowrtt": "",
        "flowrtt, on XDP": "--attach xdp",
        "flowrtt, ALE on every packet": "--method ale",
        "flowrtt, with a policy": "--aqm rtt-fair --link-rate 10G",
        "flowrtt, managing both directions": f"--wan {NEAR} --download 10G --upload 10G",
    }
    measure = partial(_ns_per_packet, real_tcp, False)
    with _counting_run_time():
        compare(contenders(measure, epping, variants, with_xdp=False), ROUNDS, "ns", "ePPing")


def run_with_other_traffic(epping: str | None) -> None:
    with _counting_run_time():
        print(f"Time in BPF per packet: {FLOWS} TCP flows whose ACKs go around the router")
        measure = partial(_ns_per_packet, real_tcp, True)
        variants = {"flowrtt": ""}
        compare(contenders(measure, epping, variants, with_xdp=False), ROUNDS, "ns", "ePPing")

        print(f"The same for {MANY_FLOWS:,} made-up flows, injected on ingress")
        packets = Flows(MANY_FLOWS, window=2).between(0, 700_000)
        load = partial(_injected, warm_up=packets[:-400_000], load=packets[-400_000:])
        variants = {"flowrtt": f"--max-flows {2 * MANY_FLOWS} --interval 60"}
        measure = partial(_ns_per_packet, load, False)
        compare(contenders(measure, epping, variants, with_xdp=False), ROUNDS, "ns", "ePPing")
