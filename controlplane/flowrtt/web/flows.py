"""The flows of the last few intervals, and one flow's RTT as it happens."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np

from flowrtt.common.subnets import address_text
from flowrtt.common.units import decimal, duration, located_name, milliseconds, percent, scaled
from flowrtt.errors import FlowrttError
from flowrtt.history.answers import host_name
from flowrtt.history.minute import GROUP, HOST, Subject
from flowrtt.methods import MEASURING_METHODS, PROTOCOLS
from flowrtt.pages.markup import Content, note, tag
from flowrtt.pages.plots import Plot, plot, trace
from flowrtt.pages.tables import Column, field, known_columns
from flowrtt.records import Flow, endpoint
from flowrtt.rows.arrays import Rows, as_rows
from flowrtt.rows.names import METHOD_NAMES
from flowrtt.rows.report import Report
from flowrtt.rows.selection import Filter, order_by
from flowrtt.web import layout
from flowrtt.web.layout import View, linked
from flowrtt.web.request import Request
from flowrtt.web.search import Search
from flowrtt.web.source import Source

_SHORTEST_PLOT_S = 30
_KEY = "src", "src_port", "dst", "dst_port", "proto"
_FIGURES = {
    "mean_rate_bps": ("Rate b/s", "Its payload over the last few seconds.", scaled),
    "rtt_ms": ("RTT ms", "The whole round trip, as its sender sees it.", milliseconds),
    "local_ms": ("Local", "The leg to the local host, in milliseconds.", milliseconds),
    "remote_ms": ("Remote", "The leg to the remote host, in milliseconds.", milliseconds),
    "min_rtt_ms": ("Least", "Its shortest round trip so far, in milliseconds.", milliseconds),
    "jitter_ms": ("Jitter", "The mean step between samples, in milliseconds.", milliseconds),
    "loss_percent": ("Loss", "Of its data packets so far.", percent),
    "confidence": ("Confidence", "From 0 to 1. At 0.8 or more, the RTT is seldom wrong.", decimal),
}


def _local_host(flow: Flow) -> str | None:
    return getattr(flow, flow.local_end) if flow.local_end else None


def _columns(request: Request) -> dict[str, Column]:
    """By the member of the rows that each is sorted by."""
    own = linked(lambda flow: request.other("flow", {key: getattr(flow, key) for key in _KEY}))
    group = linked(lambda flow: flow.group and request.other(GROUP, {"name": flow.group}))
    method = "How the RTT was found. 'tracker' and 'anchor' estimate it from one direction."
    return {
        "src": Column(
            "Flow", "One direction of a connection: sender > receiver.", located_name, dress=own
        ),
        "group": Column(
            "Group",
            "Of its local end, or else of its remote end.",
            lambda flow: flow.group,
            dress=group,
        ),
        **{
            name: field(title, meaning, name, show)
            for name, (title, meaning, show) in _FIGURES.items()
        },
        "method": field("Method", method, "method", None),
    }


def _having(names: Sequence[Any], word: str) -> list[int]:
    return [number for number, name in enumerate(names) if name and word in name.casefold()]


def _with_word(rows: Rows, report: Report, word: str) -> Rows:
    groups = _having(report.group_names.names, word)
    found = np.isin(rows["group"], groups) | np.isin(rows["other_group"], groups)
    found |= np.isin(rows["protocol"], _having(PROTOCOLS, word))
    found |= np.isin(rows["method"], _having(METHOD_NAMES, word))
    for end in ("src", "dst") if set(word) <= set("0123456789abcdef.:") else ():
        addresses, numbers = np.unique(rows[end].copy().view("V16")[:, 0], return_inverse=True)
        found |= np.isin(numbers, _having([address_text(own) for own in addresses.tolist()], word))
    return rows[found]


def _chosen(request: Request, report: Report, subject: Subject | None) -> Rows:
    rows, names = as_rows(report.flow_rows), report.group_names.names
    if subject and subject.kind == GROUP:
        rows = (
            Filter(group=names.index(subject.name)).apply(rows)
            if subject.name in names
            else rows[:0]
        )
    rows = Filter(subject.name if subject and subject.kind == HOST else "", sending=True).apply(
        rows
    )
    search = Search.of(request.search, has_ports=True)
    for wanted in (
        *(Filter(str(n)) for n in search.networks),
        *(Filter(port=p) for p in search.ports),
    ):
        rows = wanted.apply(rows)
    for word in search.words:
        rows = _with_word(rows, report, word)
    return rows


def _latest_of_each(parts: Sequence[Rows]) -> Rows:
    """From the rows of successive intervals, so that a flow which pauses stays in the list."""
    rows = np.concatenate(parts, dtype=parts[0].dtype)[::-1]
    _, latest, owners = np.unique(rows["id"], return_index=True, return_inverse=True)
    chosen = rows[latest]
    chosen["mean_rate_bps"] = np.bincount(owners, rows["mean_rate_bps"]) / len(parts)
    return chosen


def _first(rows: Rows, report: Report, by: str, descending: bool, count: int) -> list[Flow]:
    """Only the rows that are shown become records, since there may be 200,000."""
    if names := {"group": report.group_names.names, "method": METHOD_NAMES}.get(by):
        ranks = np.argsort(np.argsort([(name or "").casefold() for name in names]))
        order = np.lexsort((ranks[rows[by]] * (-1 if descending else 1), rows[by] == 0))
    else:
        order = order_by(Flow, rows, by, descending)
    return list(replace(report, flow_rows=rows[order[:count]].tobytes()).flows())


def listing(request: Request, source: Source, subject: Subject | None = None) -> Content:
    reports, columns = source.flows() or [Report(0, b"", b"", True, 0, {})], _columns(request)
    report, rows = reports[-1], _latest_of_each([_chosen(request, own, subject) for own in reports])
    chosen, descending = layout.sort_of(request, list(columns.values()))
    by = next((name for name, column in columns.items() if column is chosen), None)
    flows = _first(rows, report, by or "mean_rate_bps", descending or not by, request.rows)
    box = layout.search_box(request, "Search by address, prefix, port or group")
    if not flows:
        return box, note(
            "No flow matches that search." if request.search else "No flow is sending data."
        )
    shown = known_columns(list(columns.values()), flows)
    return (
        box,
        layout.count_note(request, len(flows), len(rows), "flows that are sending"),
        layout.sortable_table(request, "flows", shown, flows),
    )


def view(request: Request, source: Source) -> View:
    return View("Flows", listing(request, source), 2)


def _key(request: Request) -> tuple[str, int, str, int, str]:
    src, src_port, dst, dst_port, proto = (request.given.get(name, "") for name in _KEY)
    if not (
        src and dst and all(port.isdecimal() and int(port) < 2**16 for port in (src_port, dst_port))
    ):
        raise FlowrttError("this address names no flow; choose one from the list of flows")
    return host_name(src), int(src_port), host_name(dst), int(dst_port), proto or "tcp"


def _clock(moment: float) -> str:
    return datetime.fromtimestamp(moment).isoformat(" ", "milliseconds")


def _plots(records: Sequence[Flow], interval_s: float) -> Iterator[Plot]:
    points: list[tuple[float, Flow | None]] = []
    for flow in records:
        if points and flow.time - points[-1][0] > 2.5 * max(
            1, interval_s
        ):  # it paused, or nobody looked
            points.append((points[-1][0] + interval_s, None))
        points.append((flow.time, flow))
    times = [_clock(moment) for moment, _ in points]

    def line(name: str, figure: str, unit: float = 1) -> Plot | None:
        values = (getattr(flow, figure, None) for _, flow in points)
        return trace(name, times, [math.nan if v is None else v / unit for v in values])

    legs = ("local", "remote") if records[-1].local_end else ("near", "far")
    delays = [line("whole", "rtt_ms"), *(line(leg, f"{leg}_ms") for leg in legs)]
    first, last = points[0][0], points[-1][0]
    shown = _clock(min(first, last - _SHORTEST_PLOT_S) - 1), _clock(last + 1)
    options: dict[str, Any] = {"fewest_points": 1, "timed": True, "range": shown}
    yield from plot("RTT", ("", "ms"), delays, **options)
    yield from plot("Rate", ("", "Mb/s"), [line("rate", "mean_rate_bps", 1e6)], **options)


def _how(flow: Flow) -> str:
    if flow.rtt_ms is None:
        return "flowrtt cannot tell this flow's RTT at present."
    kind = "measured" if flow.method in MEASURING_METHODS else "estimated"
    return (
        f"The RTT is {kind}, by the method '{flow.method}', with a confidence of "
        f"{flow.confidence:.2f}."
    )


def single(request: Request, source: Source) -> View:
    src, src_port, dst, dst_port, proto = key = _key(request)

    def find(report: Report) -> Flow | None:
        rows = Filter(src, src_port, proto=proto).apply(as_rows(report.flow_rows))
        near = replace(report, flow_rows=Filter(dst, dst_port).apply(rows).tobytes()).flows()
        return next((f for f in near if tuple(getattr(f, name) for name in _KEY) == key), None)

    records, interval_s = source.follow(key, find), source.setup.interval_s
    title = f"{endpoint(src, src_port)} > {endpoint(dst, dst_port)}"
    if not records:
        return View(
            title,
            note("This flow has sent nothing since this view was opened. It may have ended."),
            1,
        )
    flow = records[-1]
    silent_s, host = request.now - flow.time, _local_host(flow)
    owners = [(kind, name) for kind, name in ((HOST, host), (GROUP, flow.group)) if name]
    links = (
        [f" The {kind} is ", tag("a", name, href=request.other(kind, {"name": name})), "."]
        for kind, name in owners
    )
    shown = [
        (title, show(getattr(flow, name)), None)
        for name, (title, _, show) in _FIGURES.items()
        if name != "confidence"
    ]
    content = [
        note(
            f"It last sent {duration(silent_s)} ago. " * (silent_s > 2 + 2 * interval_s),
            _how(flow),
            links,
        ),
        layout.tiles(*shown),
        layout.plots("flow-plots", _plots(records, interval_s)),
        note("The plots cover the time in which somebody has had this view open."),
    ]
    return View(located_name(flow), content, 0.7)
