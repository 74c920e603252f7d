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
from flowrtt.records import Diagnosis, Group, Stats, SubnetDiagnosis, Summary, Totals
from flowrtt.rows.arrays import as_rows
from flowrtt.rows.report import Report
from flowrtt.settings import Settings

TABLE_FLOWS, DETAILED_FLOWS = 2000, 6
# After the time, in each kind of series.
FLOW_FIGURES = "rtt_ms", "near_ms", "far_ms", "rate_bps", "flight_bytes"
TIMELINE_FIGURES = "rtt_ms", "local_ms", "remote_ms", "unknown", "upload", "download"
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
    series: Series | None = None
    packets: PacketDetail | None = None


@dataclass
class Survey:
    start: float  # of the capture
    stats: Stats
    tally: Tally  # of the flows that count in the totals
    flow_count: int
    flows: list[ListedFlow]  # the largest
    timeline: Series
    totals: Totals | None
    groups: list[Group]
    subnets: list[SubnetDiagnosis]
    assumed: list[str]  # what was taken as local


def _ended(report: Report, tally: Tally) -> Iterator[ListedFlow]:
    rows, summaries = as_rows(report.summary_rows, "summary_row"), list(report.summaries())
    ids = rows["id"].tolist()
    diagnosed = as_rows(report.diagnosis_rows, "diagnosis_row")["id"].tolist()
    diagnoses = dict(zip(diagnosed, report.diagnoses(), strict=True))
    # A connection's two flows differ in the last bit of their ids.
    handshakes = {
        n // 2: s.handshake_rtt_ms
        for n, s in zip(ids, summaries, strict=True)
        if s.handshake_rtt_ms
    }
    for flow_id, sides, flow in zip(ids, rows["sides"].tolist(), summaries, strict=True):
        if not flow.data_packets:
            continue
        found, handshake_ms = diagnoses.get(flow_id), handshakes.get(flow_id // 2)
        if not sides & lib.LEFT_OUT_OF_TOTALS:
            tally.add(flow, found, handshake_ms)
        yield ListedFlow(flow_id, flow, found, is_answered_nearby(flow, handshake_ms))


class _Timeline:
    def __init__(self, interval_s: float) -> None:
        self.series, self._interval_s = Series(_MOST_POINTS), interval_s
        self._sums = np.zeros((3, 3))  # for each delay its weighted sum and its weight; then bytes

    def add(self, report: Report) -> None:
        rows = as_rows(report.flow_rows)
        sizes = rows["data_bytes"] * (rows["sides"] & lib.LEFT_OUT_OF_TOTALS == 0).astype(float)
        delays = np.array([rows[name] for name in TIMELINE_FIGURES[:3]], float)
        by_end = np.bincount(rows["sides"] & lib.LOCAL_END, sizes, 3)
        self._sums += np.nan_to_num(delays) @ sizes, ~np.isnan(delays) @ sizes, by_end
        if report.ends_interval and self._sums[2].any():
            sums, weights, sizes = self._sums
            figures = report.time, *sums / np.maximum(weights, 1), *8 * sizes / self._interval_s
            self.series.add(np.array(figures), np.r_[1, weights, 1, 1, 1])
            self._sums = np.zeros((3, 3))


def _largest(flows: list[ListedFlow]) -> list[ListedFlow]:
    return heapq.nlargest(TABLE_FLOWS, flows, key=lambda flow: flow.summary.data_bytes)


def _follow(controller: Analysis, flows: list[ListedFlow]) -> None:
    """The larger a flow, the more points it gets."""
    by_id = {}
    for rank, flow in enumerate(flows, 1):
        points = min(
            _MOST_POINTS, max(_FEWEST_POINTS, _POINTS_OF_ALL_FLOWS // min(4 * rank, len(flows)))
        )
        by_id[flow.id] = flow.series = Series(points)
    wanted = np.array(list(by_id), np.uint64)
    for report in controller.reports():
        rows = as_rows(report.flow_rows)
        rows = rows[np.isin(rows["id"], wanted)]
        figures = np.column_stack(
            [np.full(len(rows), report.time), *(rows[n] for n in FLOW_FIGURES)]
        )
        for flow_id, own in zip(rows["id"].tolist(), figures, strict=True):
            by_id[flow_id].add(own)


def survey(path: Paths, settings: Settings, analysing: Analysing) -> Survey:
    """`analysing` starts a pass over the capture, as `flowrtt.capture.analysing` does."""
    tally, timeline, flows, count = Tally(), _Timeline(settings.interval), list[ListedFlow](), 0
    with analysing(path, settings) as controller:
        for report in controller.reports():
            timeline.add(report)
            ended = list(_ended(report, tally))
            flows, count = flows + ended, count + len(ended)
            flows = _largest(flows) if len(flows) > 2 * TABLE_FLOWS else flows
    assert report.period
    flows = _largest(flows)
    with analysing(path, settings) as again:
        _follow(again, flows)
    details = packet_details(path, settings, [flow.summary for flow in flows[:DETAILED_FLOWS]])
    for flow, detail in zip(flows, details, strict=False):
        flow.packets = detail
    return Survey(
        report.period.start,
        controller.stats(),
        tally,
        count,
        flows,
        timeline.series,
        report.period.totals_worth_showing(),
        sorted(report.period.groups(), key=lambda group: -group.data_bytes),
        controller.diagnoser.subnets(),
        controller.labels.assumed(),
    )
