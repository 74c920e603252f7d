"""`flowrtt-lab experiment`: policies against baselines, on real TCP."""

import argparse
import logging
import re
import sys
from collections.abc import Mapping
from concurrent.futures import Future
from pathlib import Path
from typing import Any

from flowrtt.common.toml_file import read_toml
from flowrtt.errors import FlowrttError
from flowrtt_lab.experiment.in_home import HomeSetup
from flowrtt_lab.experiment.intervals import Estimate, estimate
from flowrtt_lab.experiment.on_path import PathSetup
from flowrtt_lab.experiment.plots import plot_summary
from flowrtt_lab.experiment.setup import Setup, TrialT
from flowrtt_lab.experiment.tables import print_results, write_intervals, write_medians
from flowrtt_lab.home.scenario import HomeScenario, home_from, is_home
from flowrtt_lab.jobs import make_folder, worker_pool
from flowrtt_lab.keys import naming_file
from flowrtt_lab.recording import part
from flowrtt_lab.scenario import Scenario, scenario_from

log = logging.getLogger("flowrtt.lab")

BUNDLED = Path(__file__).parents[1] / "scenarios"
_SHOWN_LINES = 10


def find_scenario(name: str) -> Scenario | HomeScenario:
    """By the name of its file, or of a bundled one."""
    bundled = {path.stem: path for path in sorted(BUNDLED.glob("*.toml"))}
    if not Path(name).exists() and name not in bundled:
        raise FlowrttError(
            f"there is no scenario {name}; the bundled ones are {', '.join(bundled)}"
        )
    path = Path(name) if Path(name).exists() else bundled[name]
    table = read_toml(path)
    with naming_file(path):
        return (home_from if is_home(table) else scenario_from)(table, path.parent)


def _setup(name: str, policies: list[str], p4: bool) -> Setup[Any]:
    scenario = find_scenario(name)
    if isinstance(scenario, HomeScenario):
        if p4:
            raise FlowrttError(f"{name} is a home, whose router is Linux; leave out --p4")
        return HomeSetup(scenario, policies)
    if not scenario.far.mbps or scenario.seconds < 3:
        raise FlowrttError(f"{name} needs far.mbps, the rate of the managed link, and 3 s or more")
    return PathSetup(scenario, policies, p4)


def _trial_path(folder: Path, number: int, policy: str, run: int) -> Path:
    """Without an ending."""
    words = re.sub(r"\W+", "-", policy.rpartition("/")[2], flags=re.ASCII).strip("-")[:60]
    return folder / "trials" / f"{number}-{words}-run-{run + 1}"


def _run_and_save(setup: Setup[TrialT], contender: str, run: int, path: Path) -> TrialT:
    part(path, ".steps.jsonl").unlink(missing_ok=True)
    trial = setup.run(contender, run, part(path, ".steps.jsonl"), part(path, ".csv"))
    part(path, ".log").unlink(missing_ok=True)
    if trial.printed:
        part(path, ".log").write_text("\n".join([*trial.printed, ""]))
    return trial


def _collect(name: str, jobs: Mapping[Path, Future[TrialT]], failures: list[str]) -> list[TrialT]:
    """The trials that ran to their end. It shows what the policy has printed."""
    trials = []
    for path, job in jobs.items():
        try:
            trial = job.result()
        except FlowrttError as error:
            failures.append(f"{name}: {error}")
            continue
        for line in trial.printed[:_SHOWN_LINES]:
            print(f"{name}: {line}", file=sys.stderr)
        if len(trial.printed) > _SHOWN_LINES:
            log.info("all that it printed is in %s", part(path, ".log"))
        if trial.failure:
            failures.append(trial.failure)
        else:
            trials.append(trial)
    return trials


def _estimates(runs: list[dict[str, float]]) -> dict[str, Estimate]:
    return {figure: estimate([run[figure] for run in runs]) for figure in runs[0]}


def _report(setup: Setup[TrialT], trials: dict[str, list[TrialT]], runs: int, folder: Path) -> None:
    results = {
        name: _estimates([setup.measure(name, trial) for trial in own])
        for name, own in trials.items()
    }
    print_results(results, runs, turned=setup.has_many_figures)
    write_medians(results, folder / "results.csv")
    (folder / "intervals.csv").unlink(missing_ok=True)
    if runs > 1:
        write_intervals(results, folder / "intervals.csv")
    setup.plot({name: own[0] for name, own in trials.items()}, folder)
    plot_summary(results, setup.is_summarised, folder / "summary.png")
    log.info("wrote results.csv, the plots and trials in %s", folder)


def main(arguments: argparse.Namespace) -> None:
    if not (1 <= arguments.runs <= 100 and 1 <= arguments.jobs <= 64):
        raise FlowrttError("give from 1 to 100 runs, and from 1 to 64 jobs")
    setup, folder = _setup(arguments.scenario, arguments.policies, arguments.p4), arguments.output
    make_folder(folder / "trials")
    count, failures = len(setup.contenders) * arguments.runs, list[str]()
    log.info("running %d trials of %g s, %d at a time", count, setup.seconds, arguments.jobs)
    with worker_pool(arguments.jobs) as pool:
        jobs: dict[str, dict[Path, Future[Any]]] = {name: {} for name in setup.contenders}
        # The contenders take turns, so that a busy spell of the machine does not fall on just one.
        for run in range(arguments.runs):
            for number, name in enumerate(setup.contenders, 1):
                path = _trial_path(folder, number, name, run)
                jobs[name][path] = pool.submit(_run_and_save, setup, name, run, path)
        trials = {name: found for name in jobs if (found := _collect(name, jobs[name], failures))}
    if trials:
        _report(setup, trials, arguments.runs, folder)
    if failures:
        raise FlowrttError("\n".join(dict.fromkeys(failures)))
