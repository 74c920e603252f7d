"""`flowrtt-lab experiment`: policies against baselines, on real TCP."""

import argparse
import csv
import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from flowrtt.aqm.settings import AqmSettings
from flowrtt.cli.options import parse_arguments
from flowrtt.errors import FlowrttError
from flowrtt.export.formats.csv import as_text
from flowrtt.settings import from_options
from flowrtt_lab.experiment.measures import measure
from flowrtt_lab.experiment.plots import plot_over_time, plot_summary
from flowrtt_lab.experiment.trial import (
    BASELINES,
    DROP_TAIL,
    Trial,
    kernel_has,
    policy_options,
    run_trial,
)
from flowrtt_lab.jobs import make_folder, worker_pool
from flowrtt_lab.scenario import Scenario, load_scenario

log = logging.getLogger("flowrtt.lab")

BUNDLED = Path(__file__).parents[1] / "scenarios"
IDLE = "idle link"
_MOST_RATES_SHOWN = 6
Figures = dict[str, dict[str, float]]


def _find_scenario(name: str) -> Scenario:
    bundled = {path.stem: path for path in sorted(BUNDLED.glob("*.toml"))}
    if not Path(name).exists() and name not in bundled:
        raise FlowrttError(
            f"there is no scenario {name}; the bundled ones are {', '.join(bundled)}"
        )
    scenario = load_scenario(name if Path(name).exists() else bundled[name])
    if not scenario.far.mbps or scenario.seconds < 3:
        raise FlowrttError(f"{name} needs far.mbps, the rate of the managed link, and 3 s or more")
    return scenario


def _contenders(
    scenario: Scenario, policies: list[str], p4: bool
) -> dict[str, tuple[Scenario, str]]:
    ours = [policy for policy in policies if policy not in BASELINES]
    for policy in ours:  # a mistake should not have to wait for the baselines
        try:
            from_options(AqmSettings, parse_arguments(["run", *policy_options(policy, scenario)]))
        except ValueError as error:
            raise FlowrttError(f"cannot split {policy!r} into options: {error}") from None
    present = [DROP_TAIL] if p4 else list(filter(kernel_has, BASELINES))
    if not p4 and (absent := [name for name in BASELINES if name not in present]):
        log.info("this kernel has no %s", " and no ".join(absent))
    contenders = {policy: (scenario, policy) for policy in (*present, *ours)}
    if short := tuple(flow for flow in scenario.flows if flow.reconnect):
        contenders[IDLE] = replace(scenario, flows=short), DROP_TAIL
    return contenders


def _medians(scenario: Scenario, trials: list[Trial]) -> dict[str, float]:
    runs = [measure(scenario, trial) for trial in trials]
    return {name: float(np.median([run[name] for run in runs])) for name in runs[0]}


def _cell(name: str, value: float) -> str:
    decimals = {"Jain": 3, "marks": 0, "drops": 0}.get(name, 1)
    return f"{value:.{decimals}f}" if np.isfinite(value) else ""


def _write_table(figures: Figures, path: Path) -> None:
    names = [
        n
        for n in figures[DROP_TAIL]
        if any(_cell(n, row.get(n, np.nan)) for row in figures.values())
    ]
    rows = [
        [as_text(policy), *(_cell(n, row.get(n, np.nan)) for n in names)]
        for policy, row in figures.items()
    ]
    table = [["policy", *names], *rows]
    with path.open("w", newline="") as file:
        csv.writer(file).writerows(table)
    rates = sum(name.startswith("Mb/s") for name in names)
    shown = len(table[0]) - (rates if rates > _MOST_RATES_SHOWN else 0)
    widths = [max(len(row[column]) for row in table) for column in range(shown)]
    for policy, *cells in table:
        print(policy.ljust(widths[0]), *map(str.rjust, cells, widths[1:]), sep="  ")


def main(arguments: argparse.Namespace) -> None:
    if not (1 <= arguments.runs <= 100 and 1 <= arguments.jobs <= 64):
        raise FlowrttError("give from 1 to 100 runs, and from 1 to 64 jobs")
    scenario, folder = _find_scenario(arguments.scenario), arguments.output
    contenders = _contenders(scenario, arguments.policies or ["rtt-fair"], arguments.p4)
    make_folder(folder)
    count = len(contenders) * arguments.runs
    log.info("running %d trials of %g s, %d at a time", count, scenario.seconds, arguments.jobs)
    with worker_pool(arguments.jobs) as pool:
        jobs = {
            name: [
                pool.submit(run_trial, replace(s, seed=n), policy, arguments.p4)
                for n in range(arguments.runs)
            ]
            for name, (s, policy) in contenders.items()
        }
        trials = {name: [job.result() for job in runs] for name, runs in jobs.items()}
    figures = {name: _medians(contenders[name][0], runs) for name, runs in trials.items()}
    _write_table(figures, folder / "results.csv")
    first_runs = {name: runs[0] for name, runs in trials.items() if name != IDLE}
    plot_over_time(scenario, first_runs, folder / "over-time.png")
    plot_summary(figures, folder / "summary.png")
    log.info("wrote results.csv, over-time.png and summary.png in %s", folder)
