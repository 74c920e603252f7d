"""A table for people. The flow comes last, so that long addresses do not upset the columns."""

import time
from collections.abc import Callable, Iterator

from flowrtt.common.units import (
    decimal,
    group_names,
    located_name,
    milliseconds,
    percent,
    scaled,
    totals,
)
from flowrtt.export.formats import Format, Listing, Records
from flowrtt.export.formats.group_table import GROUP_FIELDS, GROUP_HEADER, group_line
from flowrtt.records import Flow, Group, Stats, SubnetDiagnosis, Summary, Totals
from flowrtt.records.base import Record
from flowrtt.records.fields import Kind, fields_of
from flowrtt.rows.period import GroupRows

_FLOW = "{:<8} {:>7} {:>7} {:>7} {:>4} {:>7}  {:<10} {}"
_SIDED_FLOW_HEADER = _FLOW.format(
    "TIME", "RTT ms", "LOCAL", "REMOTE", "CONF", "BIT/S", "METHOD", "FLOW"
)
_SUMMARY = "{:>7} {:>7} {:>7} {:>7} {:>8} {:>7}  {:<10} {}"
_FLOW_HEADER = _FLOW.format("TIME", "RTT ms", "NEAR", "FAR", "CONF", "BIT/S", "METHOD", "FLOW")
_SUMMARY_HEADER = _SUMMARY.format(
    "RTT ms", "MIN", "P95", "SYN", "PACKETS", "BYTES", "METHOD", "FLOW"
)
_LOSS = "{:>7} {:>8} {:>9} {:>8} {:>11}  {:<27} {:<15} {}"
_LOSS_HEADER = _LOSS.format(
    "RTT ms", "PACKETS", "LOST NEAR", "LOST FAR", "BOUNDS", "VERDICT", "LIMIT", "FLOW"
)
_SUBNET = "{:>8} {:>9} {:>8} {:>13} {:>12}  {:<22} {}"
_SUBNET_HEADER = _SUBNET.format(
    "PACKETS", "LOST NEAR", "LOST FAR", "NEAR QUEUE ms", "FAR QUEUE ms", "VERDICT", "RECEIVERS"
)
# The fields that are shown under each header. Sorting by any other field adds a column for it.
_NAMING = "src src_port dst dst_port"
_SHOWN = {
    _FLOW_HEADER: f"time rtt_ms near_ms far_ms confidence mean_rate_bps {_NAMING}",
    _SIDED_FLOW_HEADER: f"time rtt_ms local_ms remote_ms confidence mean_rate_bps {_NAMING}",
    _SUMMARY_HEADER: "median_rtt_ms min_rtt_ms p95_rtt_ms handshake_rtt_ms data_packets data_bytes "
    + _NAMING,
    _LOSS_HEADER: "median_rtt_ms data_packets lost_near lost_far lost_far_min lost_far_max "
    + _NAMING,
    GROUP_HEADER: GROUP_FIELDS,
}
_NARROWEST_SORTED = 8
_LATEST_TIME = 2**37  # a damaged capture may claim any year


def _name(flow: Flow | Summary) -> str:
    groups = group_names(flow)
    return located_name(flow) + (f" ({groups})" if groups else "")


def _clock(seconds: float) -> str:
    return time.strftime("%T", time.localtime(seconds)) if abs(seconds) < _LATEST_TIME else "-"


def _cell(record: Record, field: str) -> str:
    """Any numeric field, written as its unit suggests."""
    value: float | None = getattr(record, field)
    kind, unit, *_ = fields_of(type(record))[field]
    if value is None:
        return "-"
    if kind in (Kind.TIME, Kind.SHARED_TIME):
        return _clock(value)
    if unit == "bytes" or unit.startswith("bit/s"):
        return "-" * (value < 0) + scaled(abs(value))
    writers: dict[str, Callable[[float], str]] = {"ms": milliseconds, "%": percent}
    return writers[unit](value) if unit in writers else str(value)


def _flow_line(flow: Flow, by_side: bool) -> str:
    legs = (flow.local_ms, flow.remote_ms) if by_side else (flow.near_ms, flow.far_ms)
    delays = map(milliseconds, (flow.rtt_ms, *legs))
    confidence = decimal(flow.confidence)
    rate = scaled(flow.mean_rate_bps)
    return _FLOW.format(
        _clock(flow.time), *delays, confidence, rate, flow.method or "-", _name(flow)
    )


def _summary_line(flow: Summary) -> str:
    rtts = (
        flow.median_rtt_ms or flow.median_far_ms,
        flow.min_rtt_ms,
        flow.p95_rtt_ms,
        flow.handshake_rtt_ms,
    )
    method = "far leg" if flow.median_far_ms else flow.method or "-"
    sizes = flow.data_packets, scaled(flow.data_bytes)
    return _SUMMARY.format(*map(milliseconds, rtts), *sizes, method, _name(flow))


def _loss_line(flow: Summary) -> str:
    bounds = "-" if flow.lost_far_max is None else f"{flow.lost_far_min}..{flow.lost_far_max}"
    counts = ("-" if n is None else n for n in (flow.data_packets, flow.lost_near, flow.lost_far))
    return _LOSS.format(
        milliseconds(flow.median_rtt_ms),
        *counts,
        bounds,
        flow.side_verdict or flow.verdict or "-",
        flow.limit or "-",
        _name(flow),
    )


class Table(Format):
    """Directions that only acknowledge are left out."""

    _header: str | None = None  # the header under which the last line was printed

    def lines(self, report: Records) -> Iterator[str]:
        flows = [flow for flow in report.flows() if flow.rate_bps] if self._intervals else []
        by_side = any(flow.local_end for flow in flows)
        header = _SIDED_FLOW_HEADER if by_side else _FLOW_HEADER
        for flow in flows:
            yield from self._under(header, _flow_line(flow, by_side), flow)
        if report.ends_interval and self._header in (_FLOW_HEADER, _SIDED_FLOW_HEADER):
            self._header = ""  # repeat it for the next interval
        for summary in report.summaries():
            # A flow that was not analysed, such as QUIC's, does not break up the table.
            is_among_losses = self._header == _LOSS_HEADER and not summary.median_far_ms
            if summary.verdict or (is_among_losses and summary.data_packets):
                yield from self._under(_LOSS_HEADER, _loss_line(summary), summary)
            elif self._header == _LOSS_HEADER and not summary.data_packets:
                continue
            elif summary.data_packets or summary.handshake_rtt_ms:
                yield from self._under(_SUMMARY_HEADER, _summary_line(summary), summary)
        if isinstance(report, Listing) and report.left_out:
            yield f"... and {report.left_out:,} more flows; a file or a pipe gets them all"
        if report.period:
            yield from self._group_lines(
                report.period, report.most_groups if isinstance(report, Listing) else None
            )

    def _group_lines(self, period: GroupRows, most: int | None) -> Iterator[str]:
        groups, is_sorted = list(period.groups()), self._order and Group in self._order.fields
        if not is_sorted:
            groups.sort(key=lambda group: -group.data_bytes)
        shown = groups[:most]
        for figures in filter(None, (period.totals_worth_showing(), *shown)):
            yield from self._under(GROUP_HEADER, group_line(figures), figures if groups else None)
        if len(shown) < len(groups):
            which = "more" if is_sorted else "smaller"
            yield f"... and {len(groups) - len(shown):,} {which} groups"

    def closing_lines(self, stats: Stats, subnets: list[SubnetDiagnosis]) -> Iterator[str]:
        for subnet in subnets:
            lost = subnet.data_packets, subnet.lost_near, subnet.lost_far
            queues = map(milliseconds, (subnet.near_queue_ms, subnet.far_queue_ms))
            yield from self._under(
                _SUBNET_HEADER, _SUBNET.format(*lost, *queues, subnet.verdict, subnet.subnet)
            )
        yield "No flows with data." if self._header is None else ""
        yield totals(stats)

    def _under(self, header: str, line: str, record: Record | None = None) -> Iterator[str]:
        """The line, after its header unless the line before it had the same header."""
        heading, field = header, None
        if self._order and record:
            field = self._order.fields.get(Group if isinstance(record, Totals) else type(record))
        if record and field and field not in _SHOWN[header].split():
            width = max(len(field), _NARROWEST_SORTED)
            heading = f"{field.upper():>{width}}  {header}"
            line = f"{_cell(record, field):>{width}}  {line}"
        if header != self._header:
            yield heading if self._header is None else "\n" + heading
            self._header = header
        yield line
