"""One JSON object per line."""

import json
from collections.abc import Iterator
from dataclasses import asdict
from itertools import chain

from flowrtt.outputs import Format, Records
from flowrtt.records import Stats

_encode = json.JSONEncoder(default=asdict).encode


class Jsonl(Format):
    def lines(self, report: Records) -> Iterator[str]:
        for record in chain(report.flows(), report.summaries()):
            yield _encode(record.as_dict())

    def closing_lines(self, stats: Stats) -> Iterator[str]:
        yield _encode(stats.as_dict())
