"""Time in BPF per packet, from the kernel's run-time counters."""

import os
import signal
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from pathlib import Path

from flowrtt.dataplanes.ebpf.libbpf import call
from flowrtt.errors import FlowrttError
from flowrtt_lab.bench.process import descriptor_fields
from flowrtt_lab.bench.turns import Contenders, compare
from flowrtt_lab.monitor import FLOWRTT
from flowrtt_lab.namespace import Namespace
from flowrtt_lab.scenario import Scenario, Sender
from flowrtt_lab.synthetic import Flows, Packets, frames
from flowrtt_lab.topology import FAR, NEAR, VethTestbed

FLOWS, MANY_FLOWS, SECONDS = 100, 100_000, 2
ROUNDS = 5
_START_TIMEOUT_S = 20
_START_S = 0.5  # or the first flows would leave no time to set up the others

# Starts traffic, and gives a function that lets the measured part of it pass.
Load = Callable[[VethTestbed], AbstractContextManager[Callable[[], object]]]


def _bpf_programs(pid: int) -> list[tuple[int, int]]:
    """Nanoseconds and runs of each program that a process holds."""
    programs = {f["prog_id"]: f for f in descriptor_fields(pid) if "run_cnt" in f}
    return [(fields["run_time_ns"], fields["run_cnt"]) for fields in programs.values()]


def _bpf_totals(pid: int) -> tuple[int, int]:
    programs = _bpf_programs(pid)
    return sum(ns for ns, _ in programs), sum(runs for _, runs in programs)


@contextmanager
def _attached(router: Namespace, command: list[str]) -> Iterator[int]:
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    folder = Path(command[0]).parent  # ePPing looks for its object in the current folder
    with router.popen(command, cwd=folder, **quiet) as process:
        try:
            deadline = time.monotonic() + _START_TIMEOUT_S
            while not _bpf_programs(process.pid):
                if process.poll() is not None or time.monotonic() > deadline:
                    raise FlowrttError(f"`{' '.join(command)}` loaded nothing")
                time.sleep(0.05)
            time.sleep(1)  # for it to attach them
            yield process.pid
        finally:
            process.send_signal(signal.SIGINT)


@contextmanager
def _real_tcp(testbed: VethTestbed) -> Iterator[Callable[[], object]]:
    with testbed.start_traffic():
        time.sleep(2 * _START_S)
        yield partial(time.sleep, SECONDS)


@contextmanager
def _injected(
    testbed: VethTestbed, warm_up: Packets, load: Packets
) -> Iterator[Callable[[], None]]:
    testbed.receivers.inject("eth0", frames(warm_up))
    yield partial(testbed.receivers.inject, "eth0", frames(load))


def _testbed(is_one_way: bool) -> VethTestbed:
    testbed = VethTestbed(Scenario((Sender(start=_START_S),) * FLOWS, seconds=60))
    ends = [(testbed.senders, "eth0"), (testbed.receivers, "eth0")]
    for namespace, name in [*ends, (testbed.router, NEAR), (testbed.router, FAR)]:
        namespace.run(f"ethtool -K {name} tso off gso off gro off")
    if is_one_way:
        testbed.add_bypass()
    return testbed


def _ns_per_packet(load: Load, is_one_way: bool, command: list[str]) -> float:
    with (
        _testbed(is_one_way) as testbed,
        _attached(testbed.router, command) as pid,
        load(testbed) as measured_part,
    ):
        ns_before, runs_before = _bpf_totals(pid)
        measured_part()
        ns, runs = _bpf_totals(pid)
    if runs == runs_before:
        raise FlowrttError(f"`{' '.join(command)}` saw no packets")
    return (ns - ns_before) / (runs - runs_before)


def _thousand_forwarded_per_second(command: list[str]) -> float:
    def forwarded() -> int:
        with testbed.router.entered():
            table = Path("/proc/thread-self/net/snmp").read_text().splitlines()
        return int(dict(zip(table[0].split(), table[1].split(), strict=True))["ForwDatagrams"])

    with (
        _testbed(is_one_way=False) as testbed,
        _attached(testbed.router, command) if command else nullcontext(),
        _real_tcp(testbed) as measured_part,
    ):
        before, start = forwarded(), time.perf_counter()
        measured_part()
        return (forwarded() - before) / (time.perf_counter() - start) / 1000


def _contenders(
    measure: Callable[[list[str]], float], epping: str | None, variants: dict[str, str]
) -> Contenders:
    ours = {
        name: partial(measure, [*FLOWRTT, "run", "-i", FAR, "--api", "off", *options.split()])
        for name, options in variants.items()
    }
    # Its map clean-up needs BPF iterators, which some kernels refuse. That is not per packet.
    peer = [epping or "", "-i", FAR, "--cleanup-interval", "0"]
    peers = {"ePPing": peer, "ePPing, on XDP": [*peer, "--ingress-hook", "xdp"]}
    return {name: partial(measure, line) if epping else None for name, line in peers.items()} | ours


def run(epping: str | None) -> None:
    print(f"Time in BPF per forwarded packet: {FLOWS} TCP flows, offloads off")
    try:
        counting = call("bpf_enable_stats", 0)
    except OSError as error:
        raise FlowrttError(f"no run-time counters: {error.strerror}; run it as root") from None
    try:
        variants = {
            "flowrtt": "",
            "flowrtt, on XDP": "--attach xdp",
            "flowrtt, ALE on every packet": "--method ale",
            "flowrtt, with a policy": "--aqm rtt-fair --link-rate 10G",
        }
        measure: Callable[[list[str]], float] = partial(_ns_per_packet, _real_tcp, False)
        compare(_contenders(measure, epping, variants), ROUNDS, "ns", "ePPing")

        print("The same with the ACKs going around the router")
        measure = partial(_ns_per_packet, _real_tcp, True)
        compare(_contenders(measure, epping, {"flowrtt": ""}), ROUNDS, "ns", "ePPing")

        print(f"The same for {MANY_FLOWS:,} made-up flows, injected on ingress")
        flows = Flows(MANY_FLOWS, window=2)
        packets = flows.between(0, 700_000)
        load = partial(_injected, warm_up=packets[:-400_000], load=packets[-400_000:])
        variants = {"flowrtt": f"--max-flows {2 * MANY_FLOWS} --interval 60"}
        measure = partial(_ns_per_packet, load, False)
        compare(_contenders(measure, epping, variants), ROUNDS, "ns", "ePPing")
    finally:
        os.close(counting)

    print(
        f"Packets forwarded for those {FLOWS} flows, whose hosts share the cores (more is better)"
    )
    measure = _thousand_forwarded_per_second
    variants = {"flowrtt": "", "flowrtt, on XDP": "--attach xdp"}
    contenders = {"neither": partial(measure, []), **_contenders(measure, epping, variants)}
    compare(contenders, ROUNDS, "kpacket/s", "neither")
