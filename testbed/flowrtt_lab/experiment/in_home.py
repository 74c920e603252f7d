"""An experiment in a home, where both directions are managed."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from flowrtt_lab.experiment.link_plots import Bottleneck, plot_against_delay, plot_capacity
from flowrtt_lab.experiment.plots import plot_hosts
from flowrtt_lab.experiment.series import BIN_S, write_columns
from flowrtt_lab.experiment.setup import line_up
from flowrtt_lab.history import bin_edges, medians
from flowrtt_lab.home import HomeScenario, HomeTrial, measure, run_home
from flowrtt_lab.home.cake import CAKE, why_no_cake
from flowrtt_lab.home.measures import call_delays, link_history, mbps_over_time
from flowrtt_lab.home.scenario import DIRECTIONS
from flowrtt_lab.home.trial import policy_options

_DEFAULT_POLICIES = ("rtt-window",)
_SUMMARISED = "down_use", "up_use", "call_p50", "call_p95", "call_loss", "page_ms"
_MOST_HOSTS_SUMMARISED = 4


def _write_series(scenario: HomeScenario, trial: HomeTrial, path: Path) -> None:
    edges = bin_edges(scenario.seconds, BIN_S)
    columns: dict[str, Any] = {
        "time s": edges[1:],
        "call ms": medians(*call_delays(scenario, trial), edges),
    }
    for direction in DIRECTIONS:
        history = link_history(scenario, trial, direction)
        columns[f"{direction} capacity Mb/s"] = history.capacity_mbps(edges)
        columns[f"{direction} sent Mb/s"] = history.sent_mbps(edges)
        columns[f"{direction} queue ms"] = medians(history.times, history.queue_ms, edges)
        for name, mbps in mbps_over_time(scenario, trial, direction, edges).items():
            columns[f"{direction} Mb/s {name}"] = mbps
    write_columns(columns, path)


class HomeSetup:
    has_many_figures = True

    def __init__(self, scenario: HomeScenario, policies: list[str]) -> None:
        self._scenario, self.seconds = scenario, scenario.seconds
        self.contenders = line_up(
            {CAKE: why_no_cake(scenario)},
            policies or _DEFAULT_POLICIES,
            lambda policy: policy_options(policy, scenario),
        )

    def run(self, contender: str, seed: int, trace: Path, series: Path) -> HomeTrial:
        scenario = replace(self._scenario, seed=(self._scenario.seed + seed) % 2**31)
        trial = run_home(scenario, contender, trace)
        _write_series(scenario, trial, series)
        return trial

    def measure(self, contender: str, trial: HomeTrial) -> dict[str, float]:
        return measure(self._scenario, trial)

    def is_summarised(self, figure: str) -> bool:
        has_few_hosts = len(self._scenario.hosts) <= _MOST_HOSTS_SUMMARISED
        return figure in _SUMMARISED or ("_share_" in figure and has_few_hosts)

    def plot(self, trials: Mapping[str, HomeTrial], folder: Path) -> None:
        scenario = self._scenario
        plot_hosts(scenario, trials, folder / "over-time.png")
        links = [
            Bottleneck(f"{way}load", {n: link_history(scenario, t, way) for n, t in trials.items()})
            for way in DIRECTIONS
        ]
        plot_capacity(links, self.seconds, folder / "capacity.png")
        plot_against_delay(links, self.seconds, folder / "throughput-delay.png")
