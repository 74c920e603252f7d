"""Gathers what the page shows, in three passes and in bounded memory."""

import heapq
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from flowrtt._native import lib
from flowrtt.collector.labels.tables import Labels
from flowrtt.dataplanes.capture.sources import Paths
from flowrtt.diagnosis.diagnoser import Diagnoser
from flowrtt.diagnosis.report.packets import PacketDetail, packet_details
from flowrtt.diagnosis.report.series import Series
from flowrtt.diagnosis.report.tally import Tally, is_answered_nearby
from flowrtt.methods import MEASURING_METHODS
from flowrtt.records import Diagnosis, Group, Stats, SubnetDiagnosis, Summary, Totals
from flowrtt.rows.arrays import as_rows
from flowrtt.rows.report import Report
from flowrtt.settings import Settings

TABLE_FLOWS, DETAILED_FLOWS = 2000, 6
BOTH_WAYS, ONE_WAY, ACKS_ONLY = "both ways", "this way only", "ACKs only"
_FLOW_FIGURES = "rtt_ms", "near_ms", "far_ms", "flight_bytes"
_TIMELINE_FIGURES = "rtt_ms", "local_ms", "remote_ms"
_STANDING_MS, _STANDING_RATIO = 5, 1.1  # less is within the spread of one path's least RTTs
_MOST_POINTS, _FEWEST_POINTS, _POINTS_OF_ALL_FLOWS = 2000, 8, 20_000


class Analysis(Protocol):
    """What the survey needs of a controller that reads the capture."""

    diagnoser: Diagnoser
    labels: Labels

    def reports(self) -> Iterator[Report]: ...

    def stats(self) -> Stats: ...


Analysing = Callable[[Paths, Settings], AbstractContextManager[Analysis]]


@dataclass
class ListedFlow:
    id: int
    summary: Summary
    diagnosis: Diagnosis | None
    is_proxied: bool
    seen: str
    counts_in_totals: bool
    # Queueing counts from a flow's least RTT, which may itself have had a queue.
    may_hide_a_queue: bool
    confidence: float | None = None
    series: Series | None = None
    packets: PacketDetail | None = None

    @property
    def is_estimated(self) -> bool:
        return self.summary.method not in (None, *MEASURING_METHODS)


@dataclass
class Survey:
    start: float  # of the capture
    end: float
    stats: Stats
    tally: Tally  # of the flows that count in the totals
    flow_count: int
    excluded_count: int  # of the flows that are in an excluded group
    flows: list[ListedFlow]  # the largest
    timeline: Series  # its amounts are bytes by local end, and then a count of the rows
    totals: Totals | None
    groups: list[Group]
    subnets: list[SubnetDiagnosis]
    assumed: list[str]  # what was taken as local


def _ended(report: Report, tally: Tally) -> Iterator[ListedFlow]:
    """A direction that only acknowledges is listed only if the other one was not seen."""
    rows, summaries = as_rows(report.summary_rows, "summary_row"), list(report.summaries())
    by_id = dict(zip(rows["id"].tolist(), summaries, strict=True))
    diagnosed = as_rows(report.diagnosis_rows, "diagnosis_row")["id"].tolist()
    diagnoses = dict(zip(diagnosed, report.diagnoses(), strict=True))
    for flow_id, sides, flow in zip(
        rows["id"].tolist(), rows["sides"].tolist(), summaries, strict=True
    ):
        peer = by_id.get(
            flow_id ^ 1
        )  # a connection's two flows differ in the last bit of their ids
        tally.directions.update((g, flow.local_end) for g in (None, flow.group, flow.other_group))
        if peer and not flow.data_packets:
            continue
        found, handshake_ms = (
            diagnoses.get(flow_id),
            flow.handshake_rtt_ms or (peer.handshake_rtt_ms if peer else None),
        )
        counts = not sides & lib.LEFT_OUT_OF_TOTALS
        if counts and flow.data_packets:
            tally.add(flow, found, handshake_ms)
        seen = BOTH_WAYS if peer else ONE_WAY if flow.data_packets else ACKS_ONLY
        yield ListedFlow(
            flow_id,
            flow,
            found,
            is_answered_nearby(flow, handshake_ms),
            seen,
            counts,
            not handshake_ms,
        )


def _mark_standing_queues(flows: list[ListedFlow]) -> None:
    """A flow began in a queue if another between the same hosts had a much shorter RTT."""
    timed = [
        (f, frozenset((f.summary.src, f.summary.dst)), ms)
        for f in flows
        if (ms := f.summary.min_rtt_ms)
    ]
    least_ms: dict[frozenset[str], float] = {}
    for _, hosts, ms in timed:
        least_ms[hosts] = min(ms, least_ms.get(hosts, ms))
    for flow, hosts, ms in timed:
        flow.may_hide_a_queue |= ms > max(
            least_ms[hosts] + _STANDING_MS, _STANDING_RATIO * least_ms[hosts]
        )


def _add_to_timeline(timeline: Series, report: Report) -> None:
    rows = as_rows(report.flow_rows)
    if not len(rows):
        return
    counts = (rows["sides"] & lib.LEFT_OUT_OF_TOTALS == 0).astype(float)
    sizes = rows["data_bytes"] * counts
    delays = np.array([rows[name] for name in _TIMELINE_FIGURES], float)
    shares = np.maximum(sizes, counts)  # so that a capture of ACKs alone shows its RTT too
    weights = ~np.isnan(delays) @ shares
    means = np.nan_to_num(delays) @ shares / np.maximum(weights, 1)
    by_end = np.bincount(rows["sides"] & lib.LOCAL_END, sizes, 3)
    timeline.add(report.time, means, weights, np.r_[by_end, len(rows)])


def _largest(flows: list[ListedFlow]) -> list[ListedFlow]:
    def size(flow: ListedFlow) -> tuple[int, float]:
        return flow.summary.data_bytes, flow.summary.end - flow.summary.start

    return heapq.nlargest(TABLE_FLOWS, flows, key=size)


def _follow(controller: Analysis, flows: list[ListedFlow], interval_s: float) -> None:
    """The larger a flow, the more points it gets."""
    by_id, confidences = {}, {flow.id: [0.0, 0] for flow in flows}
    for rank, flow in enumerate(flows, 1):
        points = min(
            _MOST_POINTS, max(_FEWEST_POINTS, _POINTS_OF_ALL_FLOWS // min(4 * rank, len(flows)))
        )
        by_id[flow.id] = flow.series = Series(points, interval_s, len(_FLOW_FIGURES))
    wanted = np.array(list(by_id), np.uint64)
    for report in controller.reports():
        rows = as_rows(report.flow_rows)
        rows = rows[np.isin(rows["id"], wanted)]
        figures = np.column_stack([rows[name] for name in (*_FLOW_FIGURES, "data_bytes")])
        for (flow_id, confidence), own in zip(
            rows[["id", "confidence"]].tolist(), figures, strict=True
        ):
            by_id[flow_id].add(report.time, own[:-1], 1, own[-1:])
            if confidence > 0:
                confidences[flow_id][0] += confidence
                confidences[flow_id][1] += 1
    for flow in flows:
        total, count = confidences[flow.id]
        flow.confidence = round(total / count, 2) if count else None


def survey(path: Paths, settings: Settings, analysing: Analysing) -> Survey:
    """`analysing` starts a pass over the capture, as `flowrtt.capture.analysing` does."""
    tally, flows, count, excluded = Tally(), list[ListedFlow](), 0, 0
    timeline = Series(_MOST_POINTS, settings.interval, len(_TIMELINE_FIGURES))
    with analysing(path, settings) as controller:
        for report in controller.reports():
            _add_to_timeline(timeline, report)
            ended, names = list(_ended(report, tally)), report.group_names.excluded
            excluded += sum(
                not names.isdisjoint((f.summary.group, f.summary.other_group)) for f in ended
            )
            flows, count = flows + ended, count + len(ended)
            flows = _largest(flows) if len(flows) > 2 * TABLE_FLOWS else flows
    assert report.period
    flows = _largest(flows)
    _mark_standing_queues(flows)
    with analysing(path, settings) as again:
        _follow(again, flows, settings.interval)
    details = packet_details(path, settings, [flow.summary for flow in flows[:DETAILED_FLOWS]])
    for flow, detail in zip(flows, details, strict=False):
        flow.packets = detail
    return Survey(
        report.period.start,
        report.period.end,
        controller.stats(),
        tally,
        count,
        excluded,
        flows,
        timeline,
        report.period.totals(),
        sorted(report.period.groups(), key=lambda group: -group.data_bytes),
        controller.diagnoser.subnets(),
        controller.labels.assumed(),
    )
