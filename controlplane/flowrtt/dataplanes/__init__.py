"""What the controller needs of a data plane."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from enum import Enum, auto
from typing import Any, NamedTuple

from flowrtt._native import ffi, lib
from flowrtt.common.structs import enum_names
from flowrtt.records import Histogram, Stats

# The upper bounds of the bins of dataplane/core/histogram.h.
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
    # `link` and `caps` exist only if the data plane can manage a queue. With a WAN, `link` is the
    # download's, and `link + 1` is the upload's.
    link: "lib.Link"
    caps: "lib.Array[lib.WindowCap]"  # one for each flow of the table
    others: "lib.Array[lib.OtherBucket]" = ffi.new(
        "struct other_bucket[]", 0
    )  # empty unless the data plane has verdicts for traffic other than elephants
    placements: "lib.Array[lib.Placement]"  # with real queues or a WAN
    hosts: "lib.Array[lib.Host]"  # with a WAN
    counts_signals = False  # whether `caps` counts each flow's marks and drops
    can_grow = True  # whether --max-flows sizes its table
    detached_s = 0.0  # for how long an interface has gone unwatched
    clock_tick_us: Any = ffi.NULL  # a capture's points to that of its `struct clock_watch`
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
        """Unix time minus the data plane's time."""

    @abstractmethod
    def counters(self) -> "lib.Counters": ...

    def measured_queue(self) -> tuple[int, int]:
        """The backlog of the managed link's qdisc, and the total that it has sent, in bytes."""
        raise NotImplementedError

    def doze(self, until_us: int) -> None:  # noqa: B027
        """May wait until then without taking events, unless a link's `alarm_bytes` is reached."""

    def publish_verdicts(self) -> None:  # noqa: B027
        """Called after the controller has written to the arrays and to `link`. A data plane that
        does not share that memory with the controller copies the changes here.
        """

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
            detached_s=round(self.detached_s, 3),
        )
