"""One JSON object per line."""

import json
from collections.abc import Iterator
from dataclasses import asdict
from itertools import chain

from flowrtt.export.formats import Format, Records
from flowrtt.records import Stats, SubnetDiagnosis

_encode = json.JSONEncoder(default=asdict).encode


class Jsonl(Format):
    def lines(self, report: Records) -> Iterator[str]:
        for record in chain(report.flows(), report.summaries(), report.final_diagnoses.values()):
            yield _encode(record.as_dict())

    def closing_lines(self, stats: Stats, subnets: list[SubnetDiagnosis]) -> Iterator[str]:
        for record in (*subnets, stats):
            yield _encode(record.as_dict())
