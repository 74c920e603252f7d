"""Plots of how well each contender follows a bottleneck's capacity."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from flowrtt_lab.history import LinkHistory, bin_edges, medians, percentiles, warm_up_s
from flowrtt_lab.plotting import label, new_figure, start_at_zero

_RATE_BIN_S, _DELAY_BIN_S = 0.25, 0.1


class Bottleneck(NamedTuple):
    name: str
    histories: Mapping[str, LinkHistory]  # by contender


def plot_capacity(links: Sequence[Bottleneck], seconds: float, path: Path) -> None:
    """A row for each contender, with two panels for each link."""
    contenders, columns = list(links[0].histories), 2 * len(links)
    figure, panels = new_figure(len(contenders), columns, sharex=True, sharey="col")
    edges, fine_edges = bin_edges(seconds, _RATE_BIN_S), bin_edges(seconds, _DELAY_BIN_S)
    unused = iter(panels)
    for contender in contenders:
        for link in links:
            rates, delays, history = next(unused), next(unused), link.histories[contender]
            capacity = history.capacity_mbps(edges)
            rates.stairs(capacity, edges, fill=True, color="0.85", label="capacity")
            rates.stairs(history.sent_mbps(edges), edges, baseline=None, label="throughput")
            rates.set(ylabel=f"{link.name} (Mb/s)", title=label(contender))
            waits = medians(history.times, history.queue_ms, fine_edges)
            delays.plot(fine_edges[1:], waits, color="C3", linewidth=1)
            delays.set(ylabel=f"{link.name} queue (ms)", title=label(contender))
    for column in range(columns):
        start_at_zero(panels[column::columns])
        panels[column - columns].set(xlabel="time (s)")
    panels[0].legend(fontsize="small")
    figure.savefig(path)


def plot_against_delay(links: Sequence[Bottleneck], seconds: float, path: Path) -> None:
    """A line for each contender from its median to its 95th percentile, after the warm-up."""
    figure, panels = new_figure(1, len(links))
    span = np.array([warm_up_s(seconds), seconds])
    for panel, link in zip(panels, links, strict=True):
        for contender, history in link.histories.items():
            waits = history.queue_ms[(span[0] <= history.times) & (history.times < span[1])]
            delays, mbps = percentiles(waits, 50, 95), history.sent_mbps(span).repeat(2)
            panel.plot(delays, mbps, "o-", markevery=[1], label=label(contender), clip_on=False)
        panel.axhline(history.capacity_mbps(span)[0], color="0.5", linestyle=":", label="capacity")
        panel.set_xscale("symlog", linthresh=1, linscale=0.3)
        panel.xaxis.set_major_formatter("{x:g}")
        panel.set_xlim(0, max(10, 1.5 * panel.dataLim.xmax))
        panel.set(title=link.name, ylabel="throughput (Mb/s)")
        panel.set(xlabel="queue (ms), median to 95th percentile (dot)")
        start_at_zero([panel])
    panels[0].legend(fontsize="small")
    figure.savefig(path)
