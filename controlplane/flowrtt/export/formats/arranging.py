"""Choosing and ordering what is printed: `--prefix`, `--port`, `--sort`, and a terminal's limit.

NumPy is slow to load, so the modules that need it are imported only when they are used.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, TypeVar

from flowrtt.common.structs import Packed, count_of
from flowrtt.export.formats import Listing, Records
from flowrtt.records import Diagnosis, Flow, Group, Summary
from flowrtt.records.schema import ROWS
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


def _with_sorted_groups(period: GroupRows | None, order: SortOrder | None) -> GroupRows | None:
    if not (period and period.group_rows and order and Group in order.fields):
        return period
    from flowrtt.rows.selection import sorted_groups

    rows = sorted_groups(period.group_rows, order.fields[Group], order.descending)
    return replace(period, group_rows=rows)


class _Sorter:
    """Holds flow rows until their interval ends, and the others until the capture does."""

    def __init__(self, order: SortOrder) -> None:
        from flowrtt.rows.sorting import CLOCK_OFFSET_US, SortedRows

        self._order, self._offset_us = order, CLOCK_OFFSET_US
        self._held = {f"{ROWS[r]}s": SortedRows(r, order) for r in (Flow, Summary, Diagnosis)}

    def arranged(self, report: Report) -> Iterator[Records]:
        for name, held in self._held.items():
            held.add(getattr(report, name), report.clock_offset_us)
        if not report.ends_interval:
            return
        empty = Report(report.time, b"", b"", False, self._offset_us, report.interfaces)
        empty.group_names = report.group_names
        for name in self._held if report.period else ["flow_rows"]:
            for rows in self._held[name].take():
                setattr(piece := replace(empty), name, rows)
                yield piece
        period = _with_sorted_groups(report.period, self._order)
        yield replace(empty, ends_interval=True, period=period)


class _Shortener:
    """Holds the records of a table as `_Sorter` does, but only those that a terminal will show."""

    def __init__(self, order: SortOrder | None, is_stream: bool) -> None:
        self._order, self._holds_summaries = order, bool(order) or not is_stream
        self._flows: list[Flow] = []
        self._summaries: list[Summary] = []
        self._flow_count = self._summary_count = 0

    def arranged(self, report: Report) -> Iterator[Records]:
        self._hold(report)
        if report.ends_interval and self._flow_count:
            flows = self._chosen(Flow, self._flows, self._flow_count)
            yield Listing(flows, left_out=self._flow_count - len(flows))
            self._flows, self._flow_count = [], 0
        if report.period or (report.ends_interval and not self._holds_summaries):
            summaries = self._chosen(Summary, self._summaries, self._summary_count)
            yield Listing(
                listed_summaries=summaries,
                period=_with_sorted_groups(report.period, self._order),
                left_out=self._summary_count - len(summaries),
                most_groups=LARGEST_FOR_TERMINAL,
            )
            self._summaries, self._summary_count = [], 0

    def _hold(self, report: Report) -> None:
        self._flow_count += count_of(report.flow_rows, "flow_row")
        self._summary_count += count_of(report.summary_rows, "summary_row")
        if self._flow_count > MOST_FOR_TERMINAL:
            report = replace(report, flow_rows=self._first(Flow, report.flow_rows))
        if self._summary_count > MOST_FOR_TERMINAL:
            report = replace(report, summary_rows=self._first(Summary, report.summary_rows))
        self._flows += report.flows()
        self._summaries += report.summaries()
        if len(self._summaries) > 4 * MOST_FOR_TERMINAL:
            self._summaries = self._chosen(Summary, self._summaries, self._summary_count)

    def _first(self, kind: type[_R], packed: Packed) -> bytes:
        """The rows that `_chosen` may choose. They stay packed, as making records takes seconds."""
        from flowrtt.rows.arrays import as_rows
        from flowrtt.rows.sorting import sort_keys

        rows = as_rows(packed, ROWS[kind])
        order = sort_keys(kind, rows, self._order or _LARGEST).argsort(kind="stable")
        has_data = rows["rate_bps" if kind is Flow else "data_packets"][order] > 0
        return rows[order[has_data][:LARGEST_FOR_TERMINAL]].tobytes()

    def _chosen(self, kind: type[_R], records: list[_R], count: int) -> list[_R]:
        if count <= MOST_FOR_TERMINAL:
            return self._order.applied(kind, records) if self._order else records
        # The table hides flows without data, so they must not take up places.
        records = [r for r in records if (r.rate_bps if isinstance(r, Flow) else r.data_packets)]
        return (self._order or _LARGEST).applied(kind, records)[:LARGEST_FOR_TERMINAL]


class Arranger:
    """Turns each report into what is to be printed now."""

    def __init__(
        self, order: SortOrder | None, is_for_terminal: bool, shows_flows: bool, is_stream: bool
    ) -> None:
        """A stream's summaries are printed with each interval, unless they are to be sorted."""
        self._shows_flows = shows_flows
        self._arranged: Callable[[Report], Iterable[Records]] = lambda report: (report,)
        if is_for_terminal:
            self._arranged = _Shortener(order, is_stream).arranged
        elif order:
            self._arranged = _Sorter(order).arranged

    def arranged(self, report: Report) -> Iterable[Records]:
        if self._shows_flows:
            return self._arranged(report)
        # Most seconds of a capture end no flow, and so have nothing to print.
        has_news = report.summary_rows or report.diagnosis_rows or report.period
        return self._arranged(replace(report, flow_rows=b"")) if has_news else ()
