"""The records that Python puts together itself, so that the schema does not describe them."""

from dataclasses import dataclass
from typing import ClassVar

from flowrtt.records.base import Record
from flowrtt.records.schema import Flow, Summary


@dataclass(slots=True)
class SubnetDiagnosis(Record):
    """A diagnosis of all the flows to one subnet."""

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
class Repairs:
    """What was done about bad timestamps. Each counts packets, except for `flows_shifted`."""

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
class Stats(Record):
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
    detached_s: float = 0  # for how long at least one interface was not being watched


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
class Link(Record):
    """One direction of the access link. The rate is the latest, and the other figures are means."""

    type: ClassVar[str] = "link"
    time: float
    direction: str | None  # "download" or "upload"; None for the link that --aqm alone manages
    rate_bps: int | None  # as given, or as estimated
    load_bps: int | None
    queue_ms: float | None  # our own, whether real or virtual
    bottleneck_queue_ms: float | None  # in the modem or at the provider


@dataclass(slots=True)
class Period(Record):
    """All traffic, a group or a local host, over one step of the history.

    The figures that `Totals` has too mean the same as there. In a gap, `watched_s` is 0.
    """

    type: ClassVar[str] = "period"
    start: float
    end: float
    watched_s: float
    group: str | None  # for a host, the group that it was last in
    host: str | None
    calls_score: int | None  # from 0 to 100, or None if there was too little traffic to judge
    games_score: int | None
    video_score: int | None
    cause: str | None  # why the lowest grade is not good: "loss", "queueing" or "long-rtt"
    cause_side: str | None  # "local", "remote" or "both"
    judged_minutes: int | None
    bad_minutes: int | None
    side_verdict: str | None
    local_p50_ms: float | None
    local_p95_ms: float | None
    remote_p50_ms: float | None
    remote_p95_ms: float | None
    legs_share: float | None
    rtt_p50_ms: float | None
    rtt_p95_ms: float | None
    idle_rtt_ms: float | None
    loaded_rtt_ms: float | None
    data_bytes: int | None
    rate_bps: int | None
    download_bps: int | None
    upload_bps: int | None
    loss_percent: float | None
    data_packets: int | None
    lost_local: int | None
    lost_remote: int | None
    local_queue_ms: float | None
    remote_queue_ms: float | None
