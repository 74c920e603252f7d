"""One JSON object per line."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from itertools import chain

from flowrtt.collector.rows import Report
from flowrtt.common.structs import Packed
from flowrtt.export.formats import Records, encoded
from flowrtt.export.formats.bulk import BulkFormat
from flowrtt.records import Diagnosis, Flow, Group, Stats, SubnetDiagnosis, Summary

_encode = json.JSONEncoder(default=asdict).encode
_FIELDS = {kind.type: kind.__match_args__ for kind in (Flow, Summary, Diagnosis, Group)}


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
        yield from self.in_bulk(report, "flow", report.flow_rows, report.time)
        yield from self.in_bulk(report, "summary", report.summary_rows)
        yield from self.in_bulk(report, "diagnosis", report.diagnosis_rows)
        if period := report.period:
            yield from self.in_bulk(report, "group", period.group_rows, period.start, period.end)
        yield encoded([*_totals_lines(report), *(_encode(link.as_dict()) for link in report.links)])

    def closing_lines(self, stats: Stats, subnets: list[SubnetDiagnosis]) -> Iterator[str]:
        for record in (*subnets, stats):
            yield _encode(record.as_dict())

    def cell(self, value: object) -> str:
        return _encode(value)

    def fields(self, kind: str) -> tuple[Sequence[str], list[str]]:
        first, *others = (f', "{name.removeprefix("flow_")}": ' for name in _FIELDS[kind])
        return _FIELDS[kind], [f'{{"type": "{kind}"{first}', *others, "}\n"]
