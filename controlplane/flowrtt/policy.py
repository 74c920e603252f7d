"""The interface for writing a queue management policy. See docs/policies.md."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import inf

__all__ = ["FlowState", "LinkState", "Policy", "Verdict"]


@dataclass(slots=True)
class LinkState:
    time: float  # in seconds, from an arbitrary start
    step_s: float  # since the policy was last asked
    rate_bps: float
    load_bps: float  # all that was offered to the link in this step
    queue_ms: float  # flowrtt's own queue, whether real or virtual
    direction: str | None = None  # "download" or "upload", with a WAN
    has_queues: bool = False  # whether a verdict's `share_bps`, `queue` and `first` work
    # With a WAN: the queue in the modem or at the provider, as inferred from the traffic's delay.
    bottleneck_queue_ms: float | None = None
    return_queue_ms: float | None = None  # the modem's queue in the direction that the ACKs take
    # The target for `bottleneck_queue_ms`, while the link's rate is being followed by that queue.
    bottleneck_target_ms: float | None = None


@dataclass(slots=True)
class FlowState:
    """A TCP or QUIC elephant, or a bucket of other traffic, whose addresses are None."""

    id: int
    src: str | None
    src_port: int | None
    dst: str | None
    dst_port: int | None
    rtt_ms: float | None
    confidence: float | None
    rate_bps: float  # payload, over its last RTT
    flight_bytes: float | None
    growth_bps_per_s: float | None
    load_bps: float  # with headers, in this step
    since_signal_ms: float | None  # since a packet was last marked or dropped
    proto: str | None = None  # "tcp" or "quic"
    latest_rtt_ms: float | None = None  # the sum of its latest two legs; `rtt_ms` is a mean
    can_cap: bool = False  # whether a verdict's `window_bytes` works on it
    least_window_bytes: int | None = None  # a lower cap has the same effect as this
    direction: str | None = None  # "download" or "upload", if one of its ends is local
    host: str | None = None  # the address of its local end
    group: str | None = None  # the group that the host belongs to
    group_weight: float = 1
    plan_bps: float | None = None  # the most that its group may have in this direction
    queue_ms: float | None = None  # the wait in its real queue, if it has one
    min_rtt_ms: float | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class Verdict:
    """What the data plane does to one flow until the next step.

    A packet that is chosen is marked CE if it is ECN-capable, and dropped if not. Packets are
    chosen only while the queue is at least `min_queue_ms` and the flow's rate is at least
    `min_rate_bps`. The data plane checks both for each packet, so they act faster than a step.
    """

    probability: float = 0  # of choosing each packet
    signal: bool = False  # choose one packet, unless one was chosen within the last 1.25 RTTs
    repeat: bool = False  # choose one packet in every 1.25 RTTs
    drop: bool = False  # drop a chosen packet even if it could be marked
    min_queue_ms: float = 0
    min_rate_bps: float = 0
    classic: bool = False  # drop ECT(1) packets, since L4S senders hardly slow down for rare marks
    window_bytes: float | None = None  # cap its window, whatever the queue and its rate are
    # The remaining fields need real queues.
    share_bps: float | None = None  # a queue is served in proportion to its flows' total share
    queue: str | None = None  # a host's flows that name the same queue share it
    first: bool = False  # its packets go first for as long as it stays below `share_bps`

    def __post_init__(self) -> None:
        if not (0 <= self.probability <= 1 and self.min_queue_ms >= 0 and self.min_rate_bps >= 0):
            raise ValueError(f"the probability must be 0 to 1, and the minimums 0 or more: {self}")
        if self.window_bytes is not None and not self.window_bytes > 0:
            raise ValueError(f"the window must be more than 0 bytes, or None: {self}")
        if (self.first or self.share_bps is not None) and not 0 < (self.share_bps or 0) < inf:
            raise ValueError(f"the share must be more than 0, and `first` needs one: {self}")
        if not isinstance(self.queue, str | None):
            raise ValueError(f"a queue's name must be text, or None: {self}")


class Policy(ABC):
    """The base class of policies. Public class attributes that are numbers are parameters."""

    @abstractmethod
    def decide(self, link: LinkState, flows: Sequence[FlowState]) -> Mapping[int, Verdict]:
        """Called every 50 ms. Returns verdicts by flow id; the other flows are left alone."""
