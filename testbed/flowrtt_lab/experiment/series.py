"""A trial's figures over time, for plots of ours and of the user's own."""

import csv
from pathlib import Path
from typing import Any

import numpy as np

from flowrtt_lab.experiment.measures import Packets
from flowrtt_lab.history import bin_edges, binned
from flowrtt_lab.scenario import Scenario, Sender

BIN_S = 0.1


def flow_label(scenario: Scenario, flow: Sender) -> str:
    """Such as `40 ms cubic`, by its base RTT at the start."""
    extra_ms = sum(
        ms
        for changes in (flow.near_extra_ms, flow.far_extra_ms)
        for second, ms in changes[:1]
        if second == 0
    )
    kinds = (
        flow.cc,
        "QUIC" * bool(flow.quic),
        "bursts" * bool(flow.burst_bytes),
        "one-way" * flow.one_way,
    )
    return " ".join(
        [f"{scenario.near.rtt_ms + scenario.far.rtt_ms + extra_ms:g} ms", *filter(None, kinds)]
    )


def write_series(scenario: Scenario, packets: Packets, path: Path) -> None:
    edges = bin_edges(scenario.seconds, BIN_S)
    delays = binned(packets.times, packets.queue_ms, edges)
    columns: dict[str, Any] = {
        "time s": edges[1:],
        "queue ms": [np.median(d) if d.size else np.nan for d in delays],
        "queue max ms": [d.max() if d.size else np.nan for d in delays],
        "marks": np.histogram(packets.mark_times, edges)[0],
        "drops": np.histogram(packets.drop_times, edges)[0],
    } | {
        f"Mb/s {flow.port} ({flow_label(scenario, flow)})": packets.mbps_over_time(flow.port, edges)
        for flow in scenario.flows
    }
    if scenario.far.rates:
        columns["capacity Mb/s"] = packets.history(scenario).capacity_mbps(edges)
    write_columns(columns, path)


def write_columns(columns: dict[str, Any], path: Path) -> None:
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(columns)
        for row in np.column_stack(list(columns.values())):
            writer.writerow(f"{value:.6g}" if value == value else "" for value in row)
