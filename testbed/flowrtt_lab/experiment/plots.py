"""An experiment's figures."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from flowrtt_lab.experiment.intervals import UNKNOWN, Estimate, Results
from flowrtt_lab.experiment.measures import Packets
from flowrtt_lab.experiment.series import flow_label
from flowrtt_lab.experiment.trial import Trial
from flowrtt_lab.history import bin_edges
from flowrtt_lab.home import HomeScenario, HomeTrial
from flowrtt_lab.home.measures import by_host, call_delays, mbps_over_time
from flowrtt_lab.home.scenario import DIRECTIONS
from flowrtt_lab.plotting import label, new_figure, start_at_zero
from flowrtt_lab.scenario import Scenario

_BIN_S = 0.5
_MOST_LABELS, _MOST_COLUMNS = 8, 4


def plot_over_time(scenario: Scenario, trials: Mapping[str, Trial], path: Path) -> None:
    """A row for each policy."""
    figure, panels = new_figure(len(trials), 3, sharex=True, sharey="col")
    edges = bin_edges(scenario.seconds, _BIN_S)
    for n, (policy, trial) in enumerate(trials.items()):
        rates, delays, signals = panels[3 * n : 3 * n + 3]
        packets = Packets.of(trial)
        for flow in scenario.flows:
            mbps = packets.mbps_over_time(flow.port, edges)
            rates.plot(edges[1:], mbps, label=label(flow_label(scenario, flow)), linewidth=1)
        thinning = 1 + len(packets.times) // 5000
        delays.plot(packets.times[::thinning], packets.queue_ms[::thinning], ".", markersize=1)
        for name, times in (("marks", packets.mark_times), ("drops", packets.drop_times)):
            signals.plot(edges[1:], np.histogram(times, edges)[0], label=name)
        rates.set(ylabel="throughput (Mb/s)")
        delays.set(ylabel="queueing delay (ms)", title=label(policy))
        signals.set(ylabel=f"packets in {_BIN_S} s")
    start_at_zero(panels[::3])
    if len(scenario.flows) <= _MOST_LABELS:
        panels[0].legend(fontsize="small")
    panels[2].legend(fontsize="small")
    for panel in panels[-3:]:
        panel.set(xlabel="time (s)")
    figure.savefig(path)


def plot_hosts(scenario: HomeScenario, trials: Mapping[str, HomeTrial], path: Path) -> None:
    """A row for each contender: what each host gets in each direction, and the calls."""
    figure, panels = new_figure(len(trials), 3, sharex=True, sharey="col")
    edges = bin_edges(scenario.seconds, _BIN_S)
    for n, (contender, trial) in enumerate(trials.items()):
        *directions, calls = panels[3 * n : 3 * n + 3]
        for panel, direction in zip(directions, DIRECTIONS, strict=True):
            rates = by_host(mbps_over_time(scenario, trial, direction, edges))
            for host in scenario.hosts:
                panel.plot(edges[1:], rates.get(host.name, 0 * edges[1:]), label=host.name)
            panel.set(ylabel=f"{direction}load (Mb/s)", title=label(contender))
        sent, added_ms = call_delays(scenario, trial)
        lost = sent[np.isnan(added_ms)]
        calls.plot(sent, added_ms, ".", markersize=2, label="echoed")
        calls.plot(lost, 0 * lost, "x", color="C3", markersize=8, label="lost")
        calls.set(ylabel="delay added to calls (ms)", title=label(contender))
    for column in range(3):
        start_at_zero(panels[column::3])
        panels[column - 3].set(xlabel="time (s)")
    if len(scenario.hosts) <= _MOST_LABELS:
        panels[0].legend(fontsize="small")
    panels[2].legend(fontsize="small")
    figure.savefig(path)


def _plot_bars(panel: Any, figures: Mapping[str, Estimate]) -> None:
    """A bar for each median, and a whisker for the interval of each mean."""
    medians = [f.median if np.isfinite(f.median) else 0 for f in figures.values()]
    panel.barh(list(map(label, figures)), medians, color="lightsteelblue")
    for row, (runs, median, mean, margin) in enumerate(figures.values()):
        if np.isfinite(margin):
            panel.errorbar(mean, row + 0.2, xerr=margin, fmt="k.", capsize=3)
        if runs:
            text = f" {median:.4g}" if np.isfinite(median) else " never"
            panel.text(medians[row], row - 0.1, text, verticalalignment="center")
    panel.set_xlim(0, 1.25 * max(panel.dataLim.xmax, 0.1))


def plot_summary(results: Results, is_shown: Callable[[str], bool], path: Path) -> None:
    known = (name for row in results.values() for name in row if row[name].runs)
    if not (shown := list(filter(is_shown, dict.fromkeys(known)))):
        return
    columns = min(len(shown), _MOST_COLUMNS)
    figure, panels = new_figure(-(-len(shown) // columns), columns, sharey=True)
    for panel, name in zip(panels, shown, strict=False):
        _plot_bars(panel, {contender: row.get(name, UNKNOWN) for contender, row in results.items()})
        panel.set(title=name)
    for panel in panels[len(shown) :]:
        panel.set_visible(False)
    panels[0].invert_yaxis()
    if any(figure.runs > 1 for row in results.values() for figure in row.values()):
        figure.supxlabel("Bars are medians. Whiskers are 95% confidence intervals of the mean.")
    figure.savefig(path)
