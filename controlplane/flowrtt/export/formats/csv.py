"""One CSV table for flow and summary records. An unknown or absent value is empty."""

import logging
from collections.abc import Iterator, Sequence
from itertools import chain

from flowrtt.common.structs import Packed
from flowrtt.common.units import totals
from flowrtt.export.formats import Records
from flowrtt.export.formats.bulk import BulkFormat
from flowrtt.records import Flow, Stats, SubnetDiagnosis, Summary
from flowrtt.records.base import Record, printed_name
from flowrtt.records.fields import fields_of
from flowrtt.rows.report import Report

_SCHEMA = fields_of(Flow) | fields_of(Summary)
_FIELDS = ["type", *sorted(_SCHEMA, key=lambda name: _SCHEMA[name].added)]


def as_text(text: str) -> str:
    """Escapes text that starts like a formula, which a spreadsheet would otherwise run."""
    return f"'{text}" if text.startswith(tuple("=+-@")) else text


def csv_cell(value: object) -> str:
    if not isinstance(value, str):
        return "" if value is None else str(value)
    text = as_text(value)
    return '"' + text.replace('"', '""') + '"' if set(text) & set(',"\r\n') else text


class Csv(BulkFormat):
    header = ",".join(map(printed_name, _FIELDS))

    def lines(self, report: Records) -> Iterator[str]:
        for record in chain(report.flows(), report.summaries()):
            yield ",".join(self.cell(getattr(record, name, None)) for name in _FIELDS)

    def text(self, report: Records) -> Iterator[Packed]:
        if not isinstance(report, Report):
            yield from super().text(report)
            return
        yield from self.in_bulk(Flow, report.flow_rows, report.context)
        yield from self.in_bulk(Summary, report.summary_rows, report.context)

    def cell(self, value: object) -> str:
        return csv_cell(value)

    def fields(self, record: type[Record]) -> tuple[Sequence[str], list[str]]:
        return _FIELDS[1:], [f"{record.type},", *[","] * (len(_FIELDS) - 2), "\n"]

    def closing_lines(self, stats: Stats, subnets: list[SubnetDiagnosis]) -> Iterator[str]:
        logging.getLogger(__name__).info("%s", totals(stats))
        yield from ()
