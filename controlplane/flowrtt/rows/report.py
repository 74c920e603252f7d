"""The collector's rows, kept packed until somebody asks for records."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from flowrtt.common.structs import Packed
from flowrtt.records import Diagnosis, Flow, Link, Summary
from flowrtt.rows.decoding import Context, decoded
from flowrtt.rows.names import NO_GROUPS, GroupNames
from flowrtt.rows.period import GroupRows


@dataclass
class Report:
    """Rows from the interval that ends at `time`. A busy interval takes several reports."""

    time: float
    flow_rows: Packed
    summary_rows: Packed
    ends_interval: bool
    clock_offset_us: int  # from the data plane's clock to Unix time
    interfaces: Mapping[int, str]
    diagnosis_rows: Packed = b""  # the last of each diagnosed flow that has ended
    group_names: GroupNames = NO_GROUPS
    period: GroupRows | None = None  # if a period of the totals has just ended
    links: Sequence[Link] = ()  # at the end of a live interval

    @property
    def context(self) -> Context:
        return Context({"time": self.time}, self.group_names, self.interfaces, self.clock_offset_us)

    def flows(self) -> Iterator[Flow]:
        return decoded(Flow, self.flow_rows, self.context)

    def summaries(self) -> Iterator[Summary]:
        return decoded(Summary, self.summary_rows, self.context)

    def diagnoses(self) -> Iterator[Diagnosis]:
        return decoded(Diagnosis, self.diagnosis_rows, self.context)
