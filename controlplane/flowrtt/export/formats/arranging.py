"""Choosing and ordering what is printed: `--prefix`, `--port`, `--sort`, and a terminal's limit."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, TypeVar

from flowrtt.common.structs import Packed, count_of
from flowrtt.export.formats import Listing, Records
from flowrtt.records import Diagnosis, Flow, Group, Summary
from flowrtt.rows.period import GroupRows
from flowrtt.rows.report import Report
from flowrtt.rows.sort_keys import SortOrder, sort_order

if TYPE_CHECKING:
    from flowrtt.rows.selection import Filter

# A terminal is shown up to 1,000 rows at once. If there are more, it is shown only the 40 largest.
MOST_FOR_TERMINAL, LARGEST_FOR_TERMINAL = 1000, 40
_LARGEST = sort_order("-bytes")
_R = TypeVar("_R", Flow, Summary)


def filtered(report: Report, wanted: "Filter") -> Report:
    from flowrtt.rows.arrays import as_rows

    def kept(kind: str) -> bytes:
        return wanted.apply(as_rows(getattr(report, f"{kind}s"), kind)).tobytes()

    return replace(
        report,
        flow_rows=kept("flow_row"),
        summary_rows=kept("summary_row"),
        diagnosis_rows=kept("diagnosis_row"),
    )


def _largest(packed: Packed, kind: str, field: str) -> bytes:
    """The rows with the largest `field`. They stay packed, as making records takes seconds."""
    from flowrtt.rows.arrays import as_rows

    rows = as_rows(packed, kind)
    return rows[rows[field].argsort()[-LARGEST_FOR_TERMINAL:]].tobytes()


def _with_sorted_groups(period: GroupRows, order: SortOrder) -> GroupRows:
    if not (period.group_rows and Group in order.fields):
        return period
    from flowrtt.rows.selection import sorted_groups

    rows = sorted_groups(period.group_rows, order.fields[Group], order.descending)
    return replace(period, group_rows=rows)


class Arranger:
    """Holds flow records until their interval ends, and summaries until the capture does."""

    def __init__(
        self, order: SortOrder | None, is_for_terminal: bool, shows_flows: bool, is_stream: bool
    ) -> None:
        """A stream's summaries are printed with each interval, unless they are to be sorted."""
        self._order, self._is_for_terminal, self._shows_flows = order, is_for_terminal, shows_flows
        self._holds_summaries = bool(order) or not is_stream
        self._flows: list[Flow] = []
        self._summaries: list[Summary] = []
        self._diagnoses: list[Diagnosis] = []
        self._flow_count = self._summary_count = 0

    def arranged(self, report: Report) -> Iterator[Records]:
        if not (self._order or self._is_for_terminal):
            yield report
            return
        self._hold(report if self._shows_flows else replace(report, flow_rows=b""))
        if report.ends_interval and self._flow_count:
            flows = self._chosen(Flow, self._flows, self._flow_count)
            yield Listing(flows, left_out=self._flow_count - len(flows))
            self._flows, self._flow_count = [], 0
        if report.period or (report.ends_interval and not self._holds_summaries):
            summaries = self._chosen(Summary, self._summaries, self._summary_count)
            left_out = self._summary_count - len(summaries)
            most_groups = LARGEST_FOR_TERMINAL if self._is_for_terminal else None
            diagnoses, period = self._diagnoses, report.period
            if order := self._order:
                diagnoses = order.applied(Diagnosis, diagnoses)
                period = period and _with_sorted_groups(period, order)
            yield Listing((), summaries, diagnoses, period, left_out, most_groups)
            self._summaries, self._diagnoses, self._summary_count = [], [], 0

    def _hold(self, report: Report) -> None:
        self._flow_count += count_of(report.flow_rows, "flow_row")
        self._summary_count += count_of(report.summary_rows, "summary_row")
        if not self._is_for_terminal:
            self._diagnoses += report.diagnoses()
        elif not self._order:
            if self._flow_count > MOST_FOR_TERMINAL:
                report = replace(
                    report, flow_rows=_largest(report.flow_rows, "flow_row", "rate_bps")
                )
            if self._summary_count > MOST_FOR_TERMINAL:
                report = replace(
                    report, summary_rows=_largest(report.summary_rows, "summary_row", "data_bytes")
                )
        self._flows += report.flows()
        self._summaries += report.summaries()
        if self._is_for_terminal and len(self._summaries) > 4 * MOST_FOR_TERMINAL:
            self._summaries = self._chosen(Summary, self._summaries, self._summary_count)

    def _chosen(self, kind: type[_R], records: list[_R], count: int) -> list[_R]:
        is_too_many = self._is_for_terminal and count > MOST_FOR_TERMINAL
        if is_too_many:  # the table hides flows without data, so they must not take up places
            records = [
                r for r in records if (r.rate_bps if isinstance(r, Flow) else r.data_packets)
            ]
        if order := self._order or (_LARGEST if is_too_many else None):
            records = order.applied(kind, records)
        return records[:LARGEST_FOR_TERMINAL] if is_too_many else records
