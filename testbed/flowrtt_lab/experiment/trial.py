"""One policy on one scenario."""

import shlex
import time
from contextlib import ExitStack
from dataclasses import dataclass

from flowrtt.aqm.link import VIRTUAL_RATE
from flowrtt.errors import FlowrttError
from flowrtt_lab.emulator import PacketLog
from flowrtt_lab.monitor import Monitor
from flowrtt_lab.namespace import Namespace
from flowrtt_lab.p4_topology import P4Testbed
from flowrtt_lab.scenario import Scenario
from flowrtt_lab.topology import FAR, Testbed
from flowrtt_lab.traffic import Transfer

DROP_TAIL = "drop-tail"
# The kernel's own, shaping just below the link's rate so that the queue is theirs.
_QDISCS = {
    "fq_codel": (
        "qdisc add dev {interface} root handle 1: htb default 1",
        "class add dev {interface} parent 1: classid 1:1 htb rate {rate}bit quantum 1514",
        "qdisc add dev {interface} parent 1:1 fq_codel",
    ),
    "cake": ("qdisc add dev {interface} root cake bandwidth {rate}bit besteffort flows",),
}
BASELINES = (DROP_TAIL, *_QDISCS)


@dataclass
class Trial:
    log: PacketLog  # with times from the start of the traffic
    transfers: list[Transfer]


def _add_qdisc(router: Namespace, name: str, interface: str, mbps: float) -> None:
    rate = round(mbps * 1e6 * VIRTUAL_RATE)
    router.run(*(f"tc {line.format(interface=interface, rate=rate)}" for line in _QDISCS[name]))


def kernel_has(baseline: str) -> bool:
    with Namespace() as scratch:
        try:
            if baseline in _QDISCS:
                _add_qdisc(scratch, baseline, "lo", 10)
        except FlowrttError:
            return False
    return True


def policy_options(policy: str, scenario: Scenario) -> list[str]:
    return ["--link-rate", f"{scenario.far.mbps}M", "--aqm", *shlex.split(policy)]


def run_trial(scenario: Scenario, policy: str, p4: bool = False) -> Trial:
    with ExitStack() as running:
        testbed, monitor = running.enter_context((P4Testbed if p4 else Testbed)(scenario)), None
        start = time.monotonic()
        if policy in _QDISCS:
            _add_qdisc(testbed.router, policy, FAR, scenario.far.mbps)
        elif policy != DROP_TAIL or p4:  # a switch needs its program even to forward
            options = [] if policy == DROP_TAIL else policy_options(policy, scenario)
            options += [*testbed.watch_options(FAR), "--format", "none"]
            monitor = running.enter_context(Monitor(testbed.router, *options))
        waited_ns = round((time.monotonic() - start) * 1e9)
        with testbed.start_traffic() as traffic:
            traffic.wait()
        if monitor:
            monitor.stop()
            if failures := [line for line in monitor.messages if "is disabled" in line]:
                raise FlowrttError(failures[0].removeprefix("flowrtt: warning: "))
        log = testbed.emulator.finish().copy()
    log["time_ns"] -= waited_ns
    log["due_ns"] -= waited_ns
    return Trial(log, traffic.transfers)
