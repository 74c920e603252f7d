"""Output formats. Each turns reports into text."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from importlib import import_module

from flowrtt.common.structs import Packed
from flowrtt.records import Diagnosis, Flow, Stats, SubnetDiagnosis, Summary
from flowrtt.rows.period import GroupRows
from flowrtt.rows.report import Report
from flowrtt.rows.sort_keys import SortOrder


@dataclass
class Listing:
    """Offers a report's methods for records that have been sorted or have come from the API."""

    listed_flows: Sequence[Flow] = ()
    listed_summaries: Sequence[Summary] = ()
    listed_diagnoses: Sequence[Diagnosis] = ()
    period: GroupRows | None = None
    left_out: int = 0  # flows that were too many to show on a terminal
    most_groups: int | None = None  # the most groups to show on a terminal
    ends_interval: bool = True

    def flows(self) -> Iterator[Flow]:
        return iter(self.listed_flows)

    def summaries(self) -> Iterator[Summary]:
        return iter(self.listed_summaries)

    def diagnoses(self) -> Iterator[Diagnosis]:
        return iter(self.listed_diagnoses)


Records = Report | Listing


def encoded(lines: Iterable[str]) -> bytes:
    return "\n".join([*lines, ""]).encode(errors="surrogateescape")


class Format:
    """The base class of the formats. It writes nothing, so it also serves as the format `none`."""

    header: str | None = None  # starts each file

    def __init__(self, intervals: bool, order: SortOrder | None = None) -> None:
        """A table shows each interval only if `intervals`; the other formats always do. `order` is
        how the records have been sorted.
        """
        self._intervals, self._order = intervals, order

    def lines(self, report: Records) -> Iterator[str]:
        yield from ()

    def text(self, report: Records) -> Iterator[Packed]:
        """The output of `lines` as bytes. A format may override this with a faster way. Each piece
        is valid only until the next piece is taken.
        """
        yield encoded(self.lines(report))

    def closing_lines(self, stats: Stats, subnets: list[SubnetDiagnosis]) -> Iterator[str]:
        yield from ()


def new_format(name: str, intervals: bool, order: SortOrder | None = None) -> Format:
    if name == "none":
        return Format(intervals)
    kind: type[Format] = getattr(import_module(f"flowrtt.export.formats.{name}"), name.capitalize())
    return kind(intervals, order)
