"""One policy on one scenario."""

import shlex
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

from flowrtt_lab.emulator import PacketLog
from flowrtt_lab.experiment.qdiscs import QDISCS, shaping
from flowrtt_lab.monitor import DROP_TAIL, Monitor
from flowrtt_lab.p4_topology import P4Testbed
from flowrtt_lab.scenario import Scenario
from flowrtt_lab.topology import FAR, Testbed
from flowrtt_lab.traffic import Transfer


@dataclass
class Trial:
    log: PacketLog  # with times from the start of the traffic
    transfers: list[Transfer]
    printed: list[str] = field(default_factory=list)  # by the policy
    failure: str | None = None  # the policy's, which was disabled from then on


def policy_options(policy: str, scenario: Scenario) -> list[str]:
    return ["--link-rate", f"{scenario.far.mbps}M", "--aqm", *shlex.split(policy)]


def run_trial(
    scenario: Scenario, policy: str, p4: bool = False, trace: Path | None = None
) -> Trial:
    with ExitStack() as running:
        testbed, monitor = running.enter_context((P4Testbed if p4 else Testbed)(scenario)), None
        if policy in QDISCS:
            running.enter_context(shaping(testbed.router, policy, scenario))
        elif policy != DROP_TAIL or p4:  # a switch needs its program even to forward
            options = [] if policy == DROP_TAIL else policy_options(policy, scenario)
            options += ["--aqm-trace", str(trace)] if options and trace else []
            options += [*testbed.watch_options(FAR), "--format", "none"]
            monitor = running.enter_context(Monitor(testbed.router, *options))
        with testbed.start_traffic() as traffic:
            traffic.wait()
        if monitor:
            monitor.stop()
        log = testbed.emulator.from_beginning(testbed.emulator.finish())
    if not monitor:
        return Trial(log, traffic.transfers)
    return Trial(log, traffic.transfers, monitor.printed_by_policy(), monitor.policy_failure())
