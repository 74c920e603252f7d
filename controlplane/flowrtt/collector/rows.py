"""The collector's rows, kept packed until somebody asks for records."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from flowrtt._native import lib
from flowrtt.collector.group_rows import GroupRows
from flowrtt.collector.labels import NO_GROUPS, GroupNames
from flowrtt.collector.names import (
    CLASS_NAMES,
    LIMIT_NAMES,
    LOCAL_ENDS,
    METHOD_NAMES,
    SIDE_VERDICTS,
    VERDICTS,
    tunnel_and_vlan,
)
from flowrtt.common.structs import Packed, known, rounded, unpacker
from flowrtt.common.subnets import flow_name
from flowrtt.methods import PROTOCOLS
from flowrtt.records import Diagnosis, Flow, Link, Summary

# What a summary repeats of its flow's diagnosis.
DIAGNOSED = (
    *("lost_near", "lost_far", "lost_far_min", "lost_far_max"),
    *("verdict", "limit", "side_verdict"),
)


@dataclass
class Report:
    """Rows from the interval that ends at `time`. A busy interval takes several reports."""

    time: float
    flow_rows: Packed
    summary_rows: Packed
    ends_interval: bool
    clock_offset_us: int  # from the data plane's clock to Unix time
    interfaces: Mapping[int, str]
    diagnosis_rows: Packed = b""  # of those summaries that have one, in their order
    group_names: GroupNames = NO_GROUPS
    period: GroupRows | None = None  # if one has just ended
    links: Sequence[Link] = ()  # at the end of a live interval

    def flows(self) -> Iterator[Flow]:
        for row in unpacker("flow_row").iter_unpack(self.flow_rows):
            rtt, near, far, least, jitter, confidence = map(known, row[6:12])
            rate, flight, growth, method, elephant, protocol, sides = row[12:19]
            signals, loss = row[27:29]
            by_side = ((None, None), (near, far), (far, near))[sides & lib.LOCAL_END]
            yield Flow(
                *flow_name(row, PROTOCOLS[protocol], self.interfaces),
                self.time,
                rtt,
                near,
                far,
                least,
                jitter,
                METHOD_NAMES.get(method),
                confidence,
                CLASS_NAMES[elephant],
                round(rate),
                rounded(flight),
                rounded(growth),
                *tunnel_and_vlan(*row[19:23]),
                *by_side,
                *self._labels(sides, *row[23:25]),
                None if loss == lib.UNKNOWN_COUNT else 100 * loss / lib.LOSS_UNITS,
                None if signals == lib.UNKNOWN_COUNT else signals,
            )

    def summaries(self, chosen: Packed | None = None) -> Iterator[Summary]:
        """All, or those of some of its summary rows."""
        for row in unpacker("summary_row").iter_unpack(
            self.summary_rows if chosen is None else chosen
        ):
            start_us, end_us, packets, size = row[6:10]
            handshake, least, median, p95, far = map(known, row[10:15])
            method, elephant, protocol, sides = row[15:19]
            summary = Summary(
                *flow_name(row, PROTOCOLS[protocol], self.interfaces),
                (start_us + self.clock_offset_us) / 1e6,
                (end_us + self.clock_offset_us) / 1e6,
                packets,
                size,
                handshake,
                least,
                median,
                p95,
                METHOD_NAMES.get(method),
                CLASS_NAMES[elephant],
                median_far_ms=far,
            )
            summary.tunnel, summary.vlan = tunnel_and_vlan(*row[19:23])
            summary.local_end, summary.group, summary.other_group = self._labels(sides, *row[23:25])
            if (place := self._diagnosis_places.get(row[0])) is not None:
                found = self._diagnosis(
                    unpacker("diagnosis_row").unpack_from(self.diagnosis_rows, place)
                )
                for name in DIAGNOSED:
                    setattr(summary, name, getattr(found, name))
            yield summary

    def diagnoses(self) -> Iterator[Diagnosis]:
        return map(self._diagnosis, unpacker("diagnosis_row").iter_unpack(self.diagnosis_rows))

    @cached_property
    def _diagnosis_places(self) -> dict[int, int]:
        """By flow id, which is the first word of a row."""
        size = unpacker("diagnosis_row").size
        ids = memoryview(self.diagnosis_rows).cast("Q")[:: size // 8]
        return dict(zip(ids, range(0, len(self.diagnosis_rows), size), strict=True))

    def _diagnosis(self, row: tuple[Any, ...]) -> Diagnosis:
        has_bounds, _, limit, sides = row[16:20]
        figures: Any = (
            *row[6:9],
            *(row[9:13] if has_bounds else (None,) * 4),
            *map(known, row[13:16]),
            LIMIT_NAMES.get(limit),
            *tunnel_and_vlan(*row[20:24]),
            SIDE_VERDICTS.get(row[29]),
            *self._labels(sides, *row[24:26]),
        )
        return Diagnosis(*flow_name(row, "tcp", self.interfaces), VERDICTS[row[28]], *figures)

    def _labels(
        self, sides: int, group: int, other: int
    ) -> tuple[str | None, str | None, str | None]:
        names = self.group_names.names
        return LOCAL_ENDS[sides & lib.LOCAL_END], names[group], names[other]
