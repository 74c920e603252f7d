"""The records that are made from the C rows of rows.h. This is the only list of their fields.

A field's annotation gives its kind and its unit, and its place if the row has no member of the same
name. Decoding, JSON lines, CSV, the NumPy columns and `--sort` all follow from that. Add a new
field at the end of its record, with a default and the next `added` number.
"""

from dataclasses import dataclass
from typing import Annotated, ClassVar

from flowrtt.records.base import Record, endpoint
from flowrtt.records.fields import (
    Address,
    Bytes,
    Field,
    Kind,
    Milliseconds,
    Packets,
    PacketsIfKnown,
    Port,
    Rate,
    RateIfKnown,
    SharedTime,
    Time,
    named,
)

UNKNOWN_COUNT = 65535  # as in rows.h

# Fields that several records have.
_Method = Annotated[str | None, named("methods")]
_Class = Annotated[str, named("classes", at="elephant")]
_Bound = Annotated[PacketsIfKnown, Field(known_if="has_bounds")]
_Limit = Annotated[str | None, named("limits", added=1)]
_Tunnel = Annotated[str | None, Field(Kind.TUNNEL, at="wrapping", added=2)]
_Vlan = Annotated[int | None, Field(Kind.INTEGER, unknown=0, added=3)]
_SideVerdict = Annotated[str | None, named("side_verdicts", at="side_faults", added=7)]
_LocalEnd = Annotated[str | None, named("local_ends", at="sides", added=8)]
_Group = Annotated[str | None, named("groups", added=9)]
_OtherGroup = Annotated[str | None, named("groups", added=10)]


@dataclass(slots=True)
class _FlowRecord(Record):
    src: Address
    src_port: Port
    dst: Address
    dst_port: Port
    proto: Annotated[str, named("protocols", at="protocol")]
    interface: Annotated[str | None, Field(Kind.INTERFACE)]

    @property
    def name(self) -> str:
        """Such as `192.0.2.1:80 > [2001:db8::1]:5000`."""
        return f"{endpoint(self.src, self.src_port)} > {endpoint(self.dst, self.dst_port)}"


@dataclass(slots=True)
class Flow(_FlowRecord):
    """One direction of a connection, over one interval."""

    type: ClassVar[str] = "flow"
    time: SharedTime
    rtt_ms: Milliseconds
    near_ms: Milliseconds
    far_ms: Milliseconds
    min_rtt_ms: Milliseconds
    jitter_ms: Milliseconds
    method: _Method
    confidence: Annotated[float | None, Field(Kind.DECIMAL)]
    flow_class: _Class
    rate_bps: Rate
    flight_bytes: Annotated[int | None, Field(Kind.ROUNDED, "bytes")]
    growth_bps_per_s: Annotated[int | None, Field(Kind.ROUNDED, "bit/s per second")]
    tunnel: _Tunnel = None
    vlan: _Vlan = None
    local_ms: Annotated[Milliseconds, Field(added=5)] = None
    remote_ms: Annotated[Milliseconds, Field(added=6)] = None
    local_end: _LocalEnd = None
    group: _Group = None
    other_group: _OtherGroup = None
    loss_percent: Annotated[
        float | None, Field(Kind.LOSS, "%", at="loss", unknown=UNKNOWN_COUNT, added=11)
    ] = None
    signals: Annotated[PacketsIfKnown, Field(unknown=UNKNOWN_COUNT, added=12)] = None
    evidence_age_s: Annotated[float | None, Field(Kind.DECIMAL, "s", added=13)] = None
    mean_rate_bps: Annotated[RateIfKnown, Field(added=14)] = None


@dataclass(slots=True)
class Summary(_FlowRecord):
    """One direction of a connection, over its whole life."""

    type: ClassVar[str] = "summary"
    start: Annotated[Time, Field(at="start_us")]
    end: Annotated[Time, Field(at="end_us")]
    data_packets: Packets
    data_bytes: Bytes
    handshake_rtt_ms: Milliseconds
    min_rtt_ms: Milliseconds
    median_rtt_ms: Milliseconds
    p95_rtt_ms: Milliseconds
    method: _Method
    flow_class: _Class
    # The next six are known only with loss analysis.
    lost_near: Annotated[PacketsIfKnown, Field(known_if="is_diagnosed")] = None
    lost_far: Annotated[PacketsIfKnown, Field(known_if="is_diagnosed")] = None
    lost_far_min: _Bound = None
    lost_far_max: _Bound = None
    verdict: Annotated[str | None, named("verdicts", at="faults")] = None
    limit: _Limit = None
    tunnel: _Tunnel = None
    vlan: _Vlan = None
    median_far_ms: Annotated[Milliseconds, Field(added=4)] = None  # only a ping has it
    side_verdict: _SideVerdict = None
    local_end: _LocalEnd = None
    group: _Group = None
    other_group: _OtherGroup = None


@dataclass(slots=True)
class Diagnosis(_FlowRecord):
    """A flow's faults, which `verdict` names, and the evidence for them since the flow began."""

    type: ClassVar[str] = "diagnosis"
    verdict: Annotated[str, named("verdicts", at="faults")]
    data_packets: Packets
    lost_near: Packets
    lost_far: Packets
    lost_far_min: _Bound
    lost_far_max: _Bound
    acks_missing_min: _Bound
    acks_missing_max: _Bound
    near_queue_ms: Milliseconds
    far_queue_ms: Milliseconds
    min_rtt_ms: Milliseconds
    limit: _Limit = None
    tunnel: _Tunnel = None
    vlan: _Vlan = None
    side_verdict: _SideVerdict = None
    local_end: _LocalEnd = None
    group: _Group = None
    other_group: _OtherGroup = None


@dataclass(slots=True)
class Totals(Record):
    """All traffic from `start` to `end`, by side. Percentiles are by bytes."""

    type: ClassVar[str] = "totals"
    start: SharedTime
    end: SharedTime
    side_verdict: Annotated[str | None, named("side_verdicts", at="faults")]
    local_p50_ms: Milliseconds
    local_p95_ms: Milliseconds
    remote_p50_ms: Milliseconds
    remote_p95_ms: Milliseconds
    legs_share: Annotated[float, Field(Kind.DECIMAL)]
    rtt_p50_ms: Milliseconds
    rtt_p95_ms: Milliseconds
    idle_rtt_ms: Milliseconds
    loaded_rtt_ms: Milliseconds
    data_bytes: Bytes
    rate_bps: Rate
    download_bps: RateIfKnown
    upload_bps: RateIfKnown
    loss_percent: Annotated[float | None, Field(Kind.DECIMAL, "%")]
    data_packets: Annotated[PacketsIfKnown, Field(known_if="has_losses")]
    lost_local: Annotated[PacketsIfKnown, Field(at="first_lost", known_if="has_losses")]
    lost_remote: Annotated[PacketsIfKnown, Field(at="second_lost", known_if="has_losses")]
    local_queue_ms: Annotated[Milliseconds, Field(at="first_queue_ms")]
    remote_queue_ms: Annotated[Milliseconds, Field(at="second_queue_ms")]


@dataclass(slots=True)
class Group(Totals):
    """The same figures as `Totals`, for the flows that have an end in one of `--groups`."""

    type: ClassVar[str] = "group"
    group: Annotated[str, named("groups")]
    in_totals: Annotated[bool, named("groups_in_totals", at="group")]


# The struct in rows.h that each record is made from.
ROWS: dict[type[Record], str] = {
    Flow: "flow_row",
    Summary: "summary_row",
    Diagnosis: "diagnosis_row",
    Totals: "group_row",
    Group: "group_row",
}
