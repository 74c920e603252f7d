"""The collector's rows, kept packed until somebody asks for records."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from flowrtt.common.structs import Packed, enum_names, known, unpacker
from flowrtt.common.subnets import flow_name
from flowrtt.diagnosis.diagnoser import diagnoses
from flowrtt.records import Diagnosis, Flow, Summary

METHOD_NAMES = {n: name for n, name in enum_names("method", "METHOD_").items() if n}
CLASS_NAMES = ("mouse", "elephant")


def _whole(value: float) -> int | None:
    return round(value) if value == value else None


@dataclass(slots=True)
class Report:
    """Rows from the interval that ends at `time`. A busy interval takes several reports."""

    time: float
    flow_rows: Packed
    summary_rows: Packed
    ends_interval: bool
    clock_offset_us: int  # from the data plane's clock to Unix time
    interfaces: Mapping[int, str]
    diagnosis_rows: Packed = b""

    def final_diagnoses(self) -> dict[int, Diagnosis]:
        """Of the flows that have ended, by their ids."""
        found = diagnoses(self.diagnosis_rows, self.interfaces)
        return {flow_id: diagnosis for flow_id, has_ended, diagnosis in found if has_ended}

    def flows(self) -> Iterator[Flow]:
        for row in unpacker("flow_row").iter_unpack(self.flow_rows):
            rtt, near, far, least, jitter, confidence, rate, flight, growth = row[6:15]
            method, elephant = row[15:]
            yield Flow(
                *flow_name(row, self.interfaces),
                self.time,
                known(rtt),
                known(near),
                known(far),
                known(least),
                known(jitter),
                METHOD_NAMES.get(method),
                known(confidence),
                CLASS_NAMES[elephant],
                round(rate),
                _whole(flight),
                _whole(growth),
            )

    def summaries(self) -> Iterator[Summary]:
        diagnosed = self.final_diagnoses() if self.summary_rows else {}
        for row in unpacker("summary_row").iter_unpack(self.summary_rows):
            start_us, end_us, packets, size = row[6:10]
            handshake, least, median, p95, method, elephant = row[10:]
            summary = Summary(
                *flow_name(row, self.interfaces),
                (start_us + self.clock_offset_us) / 1e6,
                (end_us + self.clock_offset_us) / 1e6,
                packets,
                size,
                known(handshake),
                known(least),
                known(median),
                known(p95),
                METHOD_NAMES.get(method),
                CLASS_NAMES[elephant],
            )
            if found := diagnosed.get(row[0]):
                for name in ("lost_near", "lost_far", "lost_far_min", "lost_far_max", "verdict"):
                    setattr(summary, name, getattr(found, name))
            yield summary
