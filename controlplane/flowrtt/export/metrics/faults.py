"""The metrics that say where the trouble is: by side, by group and by subnet.

Losses are gauges and not counters, because a loss is taken back when its retransmission proves
spurious.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

from prometheus_client.core import CounterMetricFamily, HistogramMetricFamily, Metric

from flowrtt.controller import Controller
from flowrtt.diagnosis.diagnoser import Diagnoser
from flowrtt.export.histograms import DIRECTIONS, SIDES
from flowrtt.export.latest import LatestResults
from flowrtt.export.metrics.families import add_histogram, gauge
from flowrtt.records import SubnetDiagnosis, Totals
from flowrtt.rows.selection import busiest_groups

_RECENT = "in the last 30 to 60 s"
# Pairs of label values and the figures that they label.
_Diagnosed = Sequence[tuple[list[str], Totals | SubnetDiagnosis]]


def _seconds(figures: object, field: str) -> float | None:
    ms: float | None = getattr(figures, field)
    return None if ms is None else ms / 1000


def _faults(
    prefix: str, when: str, labels: list[str], sides: Sequence[str], diagnosed: _Diagnosed
) -> Iterator[Metric]:
    found = [([*name, side], side, f) for name, f in diagnosed if f.data_packets for side in sides]
    labels = [*labels, "side"]
    faults = (
        (
            [*name, kind],
            f"{side}-{kind}" in ((f.side_verdict or "") if isinstance(f, Totals) else f.verdict),
        )
        for (name, side, f), kind in product(found, ("loss", "queueing"))
    )
    yield gauge(f"{prefix}fault", f"1 if it had this fault {when}.", [*labels, "kind"], faults)
    queues = ((name, _seconds(f, f"{side}_queue_ms")) for name, side, f in found)
    yield gauge(f"{prefix}queueing_seconds", f"The mean {when}.", labels, queues)
    losses = ((name, getattr(f, f"lost_{side}") / f.data_packets) for name, side, f in found)
    yield gauge(f"{prefix}loss_ratio", f"The share of data packets lost {when}.", labels, losses)


def _delays(
    prefix: str, labels: list[str], named: Sequence[tuple[list[str], Totals]]
) -> Iterator[Metric]:
    fields = {"whole": "rtt", **{side: side for side in SIDES}}
    percentiles = (
        ([*name, side, rank], _seconds(figures, f"{fields[side]}_p{rank}_ms"))
        for (name, figures), side, rank in product(named, fields, ("50", "95"))
    )
    meaning = f"Percentiles by bytes {_RECENT}."
    yield gauge(f"{prefix}rtt_seconds", meaning, [*labels, "side", "percentile"], percentiles)
    states = (
        ([*name, state], _seconds(figures, f"{state}_rtt_ms"))
        for (name, figures), state in product(named, ("idle", "loaded"))
    )
    meaning = f"The RTT when it was busiest {_RECENT}, and the same flows' least."
    yield gauge(f"{prefix}latency_seconds", meaning, [*labels, "state"], states)


def sides_and_groups(latest: LatestResults, controller: Controller) -> Iterator[Metric]:
    recent = controller.recent()
    totals = [(list[str](), figures) for figures in filter(None, [recent.totals()])]
    yield from _faults("side_", _RECENT, [], SIDES, totals)
    rtts = HistogramMetricFamily(
        "flowrtt_side_rtt_seconds", "As flowrtt_rtt_seconds, by side.", labels=["side"]
    )
    for side, histogram in latest.histograms.by_side().items():
        add_histogram(rtts, [side], histogram)
    yield rtts
    yield from _delays("recent_", [], totals)
    payload = CounterMetricFamily("flowrtt_payload_bytes", "Of all flows.", labels=["direction"])
    for direction, count in zip(DIRECTIONS, latest.histograms.payload_bytes, strict=True):
        payload.add_metric([direction], count)
    yield payload

    rows = busiest_groups(recent.group_rows, controller.settings.max_groups)
    groups = [([group.group], group) for group in replace(recent, group_rows=rows).groups()]
    yield from _faults("group_", _RECENT, ["group"], SIDES, groups)
    yield from _delays("group_", ["group"], groups)
    fields = {"download": "download_bps", "upload": "upload_bps", "all": "rate_bps"}
    rates = (
        ([*name, direction], None if (bps := getattr(group, field)) is None else bps / 8)
        for (name, group), (direction, field) in product(groups, fields.items())
    )
    yield gauge("group_bytes_per_second", f"Payload {_RECENT}.", ["group", "direction"], rates)


def subnet_diagnoses(diagnoser: Diagnoser) -> Iterator[Metric]:
    pairs, legs = diagnoser.subnets_then_and_now(), ("near", "far")
    ever = [([since_start.subnet], since_start) for since_start, _ in pairs]
    packets = ((name, subnet.data_packets) for name, subnet in ever)
    yield gauge("diagnosed_packets", "Data packets analysed.", ["subnet"], packets)
    lost = (([*name, leg], getattr(s, f"lost_{leg}")) for (name, s), leg in product(ever, legs))
    yield gauge("lost_packets", "Lost since the start.", ["subnet", "side"], lost)
    yield from _faults("", "since the start", ["subnet"], legs, ever)
    yield from _faults("recent_", _RECENT, ["subnet"], legs, [([r.subnet], r) for _, r in pairs])
