"""Output formats. Each turns reports into text."""

from collections.abc import Iterator
from typing import Protocol

from flowrtt.records import Stats
from flowrtt.rows import Report


class Format(Protocol):
    def lines(self, report: Report) -> Iterator[str]: ...

    def closing_lines(self, stats: Stats) -> Iterator[str]: ...


def new_format(name: str, intervals: bool) -> Format:
    """A table shows each interval only if `intervals`; the other formats always do."""
    if name == "jsonl":
        from flowrtt.outputs.jsonl import JsonLines

        return JsonLines()
    from flowrtt.outputs.table import Table

    return Table(intervals)
