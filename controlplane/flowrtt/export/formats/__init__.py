"""Output formats. Each turns reports into text."""

from collections.abc import Iterator, Mapping
from importlib import import_module
from typing import Protocol

from flowrtt.records import Diagnosis, Flow, Stats, SubnetDiagnosis, Summary


class Records(Protocol):
    ends_interval: bool

    def flows(self) -> Iterator[Flow]: ...

    def summaries(self) -> Iterator[Summary]: ...

    @property
    def final_diagnoses(self) -> Mapping[int, Diagnosis]: ...


class Format:
    """By itself, the format `none`."""

    header: str | None = None  # starts each file

    def __init__(self, intervals: bool) -> None:
        """A table shows each interval only if `intervals`; the other formats always do."""
        self._intervals = intervals

    def lines(self, report: Records) -> Iterator[str]:
        yield from ()

    def closing_lines(self, stats: Stats, subnets: list[SubnetDiagnosis]) -> Iterator[str]:
        yield from ()


def new_format(name: str, intervals: bool) -> Format:
    if name == "none":
        return Format(intervals)
    kind: type[Format] = getattr(import_module(f"flowrtt.export.formats.{name}"), name.capitalize())
    return kind(intervals)
