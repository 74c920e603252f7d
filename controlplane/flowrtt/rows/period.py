"""The figures of the totals and the groups over some time, packed like the collector's rows."""

from collections.abc import Iterator
from dataclasses import dataclass

from flowrtt.common.structs import Packed
from flowrtt.records import Group, Totals
from flowrtt.rows.decoding import Context, decoded
from flowrtt.rows.names import GroupNames


@dataclass
class GroupRows:
    start: float
    end: float
    totals_row: Packed  # empty if there was no traffic
    group_rows: Packed
    names: GroupNames

    @property
    def context(self) -> Context:
        return Context({"start": self.start, "end": self.end}, self.names, interfaces={})

    def totals(self) -> Totals | None:
        return next(decoded(Totals, self.totals_row, self.context), None)

    def totals_worth_showing(self) -> Totals | None:
        """Without sides or groups, the totals would only repeat the flows."""
        totals = self.totals()
        return totals if totals and (self.group_rows or totals.download_bps is not None) else None

    def groups(self) -> Iterator[Group]:
        return decoded(Group, self.group_rows, self.context)
