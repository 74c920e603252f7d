"""What a queue management policy is written against. See docs/policies.md."""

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
    queue_ms: float
    direction: str | None = None  # "download" or "upload", with a WAN
    has_queues: bool = False  # whether a verdict's `share_bps`, `queue` and `first` work
    # The queue in the modem or at the provider, as the traffic's delay shows it; with a WAN.
    bottleneck_queue_ms: float | None = None
    return_queue_ms: float | None = None  # the same in the other direction, which ACKs wait in
    bottleneck_target_ms: float | None = None  # what is aimed for there, if the rate is followed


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
    latest_rtt_ms: float | None = None  # of its latest two legs, where `rtt_ms` is a mean
    can_cap: bool = False  # whether a verdict's `window_bytes` works on it
    least_window_bytes: int | None = None  # a lower cap has the same effect as this
    direction: str | None = None  # "download" or "upload", if one of its ends is local
    host: str | None = None  # the address of that end
    group: str | None = None  # the host's
    group_weight: float = 1
    plan_bps: float | None = None  # the most that its group may have in this direction
    queue_ms: float | None = None  # the wait in its real queue, if it has one
    min_rtt_ms: float | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class Verdict:
    """For one flow, until the next step. A chosen packet is marked if it can be, else dropped.

    The data plane checks the two minimums for each packet, so they act faster than a step.
    """

    probability: float = 0  # of choosing each packet
    signal: bool = False  # choose one packet, unless one was chosen within the last RTT
    repeat: bool = False  # choose one packet in each RTT
    drop: bool = False  # drop even those that could be marked
    min_queue_ms: float = 0
    min_rate_bps: float = 0
    classic: bool = False  # drop ECT(1) too, whose senders would hardly yield to a mark
    window_bytes: float | None = None  # cap its window, whatever the two minimums
    # These three need real queues.
    share_bps: float | None = None  # queues are served in proportion to the sums of their shares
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
    """Public class attributes that are numbers are its parameters."""

    @abstractmethod
    def decide(self, link: LinkState, flows: Sequence[FlowState]) -> Mapping[int, Verdict]:
        """Called every 50 ms. Returns verdicts by flow id; the other flows are left alone."""
