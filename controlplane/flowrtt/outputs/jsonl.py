"""One JSON object per line."""

import json
from collections.abc import Iterator
from dataclasses import asdict

from flowrtt.records import Stats
from flowrtt.rows import Report


class JsonLines:
    def __init__(self) -> None:
        self._encode = json.JSONEncoder(default=asdict).encode

    def lines(self, report: Report) -> Iterator[str]:
        for flow in report.flows():
            yield self._encode(flow.as_dict())
        for summary in report.summaries():
            yield self._encode(summary.as_dict())

    def closing_lines(self, stats: Stats) -> Iterator[str]:
        yield self._encode(stats.as_dict())
