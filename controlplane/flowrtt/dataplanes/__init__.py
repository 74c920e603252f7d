"""What the controller needs of a data plane."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from enum import Enum, auto
from typing import Any, NamedTuple

from flowrtt._native import ffi, lib
from flowrtt.common.structs import enum_names
from flowrtt.records import Histogram, Stats

# As dataplane/core/histogram.h bins them.
BOUNDS_MS = [((2 + n % 2) * 64 << n // 2) / 1000 for n in range(lib.HISTOGRAM_BINS - 1)]

_OUTCOMES = enum_names("outcome", "OUTCOME_")


class Sink(NamedTuple):
    """Where events go: a C `event_sink` and its first argument."""

    function: Any
    context: Any


class Progress(Enum):
    DEADLINE = auto()
    SINK_FULL = auto()
    ENDED = auto()


class DataPlane(ABC):
    is_live: bool
    settings: "lib.Settings"
    table: "lib.Connection | lib.Array[lib.Connection]"
    link: "lib.Link"  # if it can manage a queue; with a WAN, the upload's follows it
    caps: "lib.Array[lib.WindowCap]"  # if it can manage a queue
    others: "lib.Array[lib.OtherBucket]" = ffi.new(
        "struct other_bucket[]", 0
    )  # if it judges what is not an elephant
    placements: "lib.Array[lib.Placement]"  # with real queues or a WAN
    hosts: "lib.Array[lib.Host]"  # with a WAN
    counts_signals = False  # of each flow, in `caps`
    interfaces: dict[int, str]
    should_stop: Callable[[], bool] = staticmethod(lambda: False)

    def attach(self) -> None:  # noqa: B027
        """Until this is called, a live data plane has not touched the network."""

    @abstractmethod
    def start(self, sink: Sink) -> int:
        """Returns the time at which the first interval starts."""

    @abstractmethod
    def advance(self, deadline_us: int) -> Progress:
        """Sends events to the sink until the deadline."""

    @abstractmethod
    def now_us(self) -> int: ...

    def next_activity_us(self) -> int:
        return self.now_us()

    @abstractmethod
    def clock_offset_us(self) -> int:
        """Unix time less the data plane's."""

    @abstractmethod
    def counters(self) -> "lib.Counters": ...

    def measured_queue(self) -> tuple[int, int]:
        """The bytes in the managed link's real queue, and those that have left it."""
        raise NotImplementedError

    def publish_verdicts(self) -> None:  # noqa: B027
        """For a data plane that does not share its arrays and `link`: they have been written to."""

    def samples_lost(self) -> int:
        return int(self.counters().events_lost)

    def stats(self) -> Stats:
        counters = self.counters()
        packets = {name: counters.packets[n] for n, name in sorted(_OUTCOMES.items())}
        delay = Histogram(BOUNDS_MS, list(counters.link_delay), counters.link_delay_sum_us / 1000)
        return Stats(
            packets=sum(packets.values()),
            tcp_packets=packets.pop("tcp"),
            quic_packets=packets.pop("quic"),
            icmp_packets=packets.pop("icmp"),
            skipped=packets,
            samples_lost=counters.events_lost,
            flows_evicted=counters.flows_evicted,
            marked=counters.marked,
            dropped=counters.dropped,
            capped=counters.capped,
            link_delay=delay,
            sampled_packets=counters.sampled,
            dry_run=bool(self.settings.dry_run),
        )
