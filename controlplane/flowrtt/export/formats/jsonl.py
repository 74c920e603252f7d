"""One JSON object per line."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from itertools import chain

from flowrtt.common.structs import Packed
from flowrtt.export.formats import Records, encoded
from flowrtt.export.formats.bulk import BulkFormat
from flowrtt.records import Diagnosis, Flow, Group, Stats, SubnetDiagnosis, Summary
from flowrtt.records.base import Record, printed_name
from flowrtt.records.fields import fields_of
from flowrtt.rows.report import Report

_encode = json.JSONEncoder(default=asdict).encode


def _totals_lines(report: Records) -> list[str]:
    totals = report.period.totals_worth_showing() if report.period else None
    return [_encode(totals.as_dict())] if totals else []


class Jsonl(BulkFormat):
    quote = '"'

    def lines(self, report: Records) -> Iterator[str]:
        groups = report.period.groups() if report.period else ()
        for record in chain(report.flows(), report.summaries(), report.diagnoses(), groups):
            yield _encode(record.as_dict())
        yield from _totals_lines(report)

    def text(self, report: Records) -> Iterator[Packed]:
        if not isinstance(report, Report):
            yield from super().text(report)
            return
        yield from self.in_bulk(Flow, report.flow_rows, report.context)
        yield from self.in_bulk(Summary, report.summary_rows, report.context)
        yield from self.in_bulk(Diagnosis, report.diagnosis_rows, report.context)
        if period := report.period:
            yield from self.in_bulk(Group, period.group_rows, period.context)
        yield encoded([*_totals_lines(report), *(_encode(link.as_dict()) for link in report.links)])

    def closing_lines(self, stats: Stats, subnets: list[SubnetDiagnosis]) -> Iterator[str]:
        for record in (*subnets, stats):
            yield _encode(record.as_dict())

    def cell(self, value: object) -> str:
        return _encode(value)

    def fields(self, record: type[Record]) -> tuple[Sequence[str], list[str]]:
        names = list(fields_of(record))
        first, *others = (f', "{printed_name(name)}": ' for name in names)
        return names, [f'{{"type": "{record.type}"{first}', *others, "}\n"]
