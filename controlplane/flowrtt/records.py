"""What flowrtt reports. docs/records.md explains each field. An unknown value is None."""

from dataclasses import dataclass
from typing import Any, ClassVar


@dataclass(slots=True)
class _Record:
    type: ClassVar[str]

    def as_dict(self) -> dict[str, Any]:
        """The record as `--format jsonl` prints it."""
        names: tuple[str, ...] = self.__match_args__
        return {"type": self.type} | {n.removeprefix("flow_"): getattr(self, n) for n in names}


@dataclass(slots=True)
class _FlowRecord(_Record):
    src: str
    src_port: int
    dst: str
    dst_port: int
    proto: str
    interface: str | None

    @property
    def name(self) -> str:
        """Such as `192.0.2.1:80 > [2001:db8::1]:5000`."""
        return f"{endpoint(self.src, self.src_port)} > {endpoint(self.dst, self.dst_port)}"


@dataclass(slots=True)
class Flow(_FlowRecord):
    """One direction of a connection, over one interval."""

    type: ClassVar[str] = "flow"
    time: float
    rtt_ms: float | None
    near_ms: float | None
    far_ms: float | None
    min_rtt_ms: float | None
    jitter_ms: float | None
    method: str | None
    confidence: float | None
    flow_class: str
    rate_bps: int
    flight_bytes: int | None
    growth_bps_per_s: int | None
    tunnel: str | None = None
    vlan: int | None = None
    local_ms: float | None = None
    remote_ms: float | None = None
    local_end: str | None = None
    group: str | None = None
    other_group: str | None = None
    loss_percent: float | None = None
    signals: int | None = None


@dataclass(slots=True)
class Summary(_FlowRecord):
    """One direction of a connection, over its whole life."""

    type: ClassVar[str] = "summary"
    start: float
    end: float
    data_packets: int
    data_bytes: int
    handshake_rtt_ms: float | None
    min_rtt_ms: float | None
    median_rtt_ms: float | None
    p95_rtt_ms: float | None
    method: str | None
    flow_class: str
    # With loss analysis only.
    lost_near: int | None = None
    lost_far: int | None = None
    lost_far_min: int | None = None
    lost_far_max: int | None = None
    verdict: str | None = None
    limit: str | None = None
    # Always.
    tunnel: str | None = None
    vlan: int | None = None
    median_far_ms: float | None = None  # of a ping
    side_verdict: str | None = None
    local_end: str | None = None
    group: str | None = None
    other_group: str | None = None


@dataclass(slots=True)
class Diagnosis(_FlowRecord):
    """A flow's faults, which `verdict` names, and the evidence for them since the flow began."""

    type: ClassVar[str] = "diagnosis"
    verdict: str
    data_packets: int
    lost_near: int
    lost_far: int
    lost_far_min: int | None
    lost_far_max: int | None
    acks_missing_min: int | None
    acks_missing_max: int | None
    near_queue_ms: float | None
    far_queue_ms: float | None
    min_rtt_ms: float | None
    limit: str | None = None
    tunnel: str | None = None
    vlan: int | None = None
    side_verdict: str | None = None
    local_end: str | None = None
    group: str | None = None
    other_group: str | None = None


@dataclass(slots=True)
class SubnetDiagnosis(_Record):
    """The same for all flows to a subnet."""

    type: ClassVar[str] = "subnet"
    subnet: str
    verdict: str
    flows: int
    data_packets: int
    lost_near: int
    lost_far: int
    near_queue_ms: float | None
    far_queue_ms: float | None


@dataclass(slots=True)
class Totals(_Record):
    """All traffic from `start` to `end`, by side. Percentiles are by bytes."""

    type: ClassVar[str] = "totals"
    start: float
    end: float
    side_verdict: str | None
    local_p50_ms: float | None
    local_p95_ms: float | None
    remote_p50_ms: float | None
    remote_p95_ms: float | None
    legs_share: float
    rtt_p50_ms: float | None
    rtt_p95_ms: float | None
    idle_rtt_ms: float | None
    loaded_rtt_ms: float | None
    data_bytes: int
    rate_bps: int
    download_bps: int | None
    upload_bps: int | None
    loss_percent: float | None
    data_packets: int | None
    lost_local: int | None
    lost_remote: int | None
    local_queue_ms: float | None
    remote_queue_ms: float | None


@dataclass(slots=True)
class Group(Totals):
    """The same for the flows that have an end in one of `--groups`."""

    type: ClassVar[str] = "group"
    group: str
    in_totals: bool


@dataclass(slots=True)
class Repairs:
    """What was done about bad timestamps, in packets but for the last."""

    wild_interpolated: int = 0
    wild_dropped: int = 0
    repeats_dropped: int = 0
    reordered: int = 0
    flows_shifted: int = 0


@dataclass(slots=True)
class Histogram:
    """`counts[n]` values were at most `bounds_ms[n]`, and above the bound before it.

    There is one count more than bounds, for the values above them all.
    """

    bounds_ms: list[float]
    counts: list[int]
    sum_ms: float


@dataclass(slots=True)
class Stats(_Record):
    """What was seen, and what was missed."""

    type: ClassVar[str] = "stats"
    packets: int
    tcp_packets: int
    skipped: dict[str, int]
    samples_lost: int
    flows_evicted: int
    marked: int
    dropped: int
    link_delay: Histogram
    flows_shed: int = 0
    repairs: Repairs | None = None  # of a capture
    sampled_packets: int = 0
    quic_packets: int = 0
    icmp_packets: int = 0
    capped: int = 0
    overflowed: int = 0  # packets that found one of our real queues full
    dry_run: bool = False  # if so, what counts as marked, dropped or capped has passed unchanged


@dataclass(slots=True)
class RttHistogram:
    """`leg` is `whole`, `near` or `far`."""

    interface: str
    leg: str
    subnet: str
    histogram: Histogram


@dataclass(slots=True)
class Update:
    """An interval, or part of a busy one. `lost_intervals` were skipped just before it."""

    time: float
    flows: list[Flow]
    summaries: list[Summary]
    lost_intervals: int


@dataclass(slots=True)
class Periodogram:
    """Of a flow's latest inter-arrival times."""

    frequencies_hz: list[float]
    power: list[float]
    fundamental_hz: float | None


@dataclass(slots=True)
class PolicyStatus:
    """`error` says why the policy has been disabled."""

    name: str
    parameters: dict[str, float]
    dry_run: bool
    error: str | None
    link_rate_bps: int | None = None  # as given, or as learnt


@dataclass(slots=True)
class Link(_Record):
    """One direction of the access link. The figures are means, but for the rate."""

    type: ClassVar[str] = "link"
    time: float
    direction: str | None  # "download" or "upload"; None for the link that --aqm alone manages
    rate_bps: int | None  # as given, or as estimated
    load_bps: int | None
    queue_ms: float | None  # our own, whether real or virtual
    bottleneck_queue_ms: float | None  # in the modem or at the provider


def endpoint(address: str, port: int) -> str:
    return f"[{address}]:{port}" if ":" in address else f"{address}:{port}"
