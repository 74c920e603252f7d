"""One contender in one home."""

import shlex
from contextlib import ExitStack
from pathlib import Path

from flowrtt_lab.home.cake import CAKE, shaping
from flowrtt_lab.home.network import Home, link_options
from flowrtt_lab.home.plan import Plan
from flowrtt_lab.home.scenario import HomeScenario
from flowrtt_lab.home.traffic import HomeTrial
from flowrtt_lab.monitor import DROP_TAIL, Monitor


def policy_options(policy: str, scenario: HomeScenario) -> list[str]:
    """The policy's own options come last, so that they win."""
    return [*link_options(Plan(scenario)), "--aqm", *shlex.split(policy)]


def run_home(scenario: HomeScenario, contender: str, trace: Path | None = None) -> HomeTrial:
    """The contender is `drop-tail`, `cake`, or a policy with any options of `flowrtt run`."""
    with ExitStack() as running:
        home, monitor = running.enter_context(Home(scenario)), None
        if contender == CAKE:
            running.enter_context(shaping(home))
        elif contender != DROP_TAIL:
            options = ["--aqm-trace", str(trace)] if trace else []
            options += [*policy_options(contender, scenario), "--format", "none"]
            monitor = running.enter_context(Monitor(home.router, *options))
        with home.start_traffic() as traffic:
            trial = traffic.finish()
        if monitor:
            monitor.stop()
            trial.messages = monitor.messages
            trial.printed, trial.failure = monitor.printed_by_policy(), monitor.policy_failure()
    return trial
