"""The options of queue management."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import inf

from flowrtt._native import lib
from flowrtt.access.queues import DIRECTIONS, AccessQueues
from flowrtt.aqm.direction import Direction
from flowrtt.aqm.flow_tables import FlowTables
from flowrtt.aqm.flows import ManagedFlows
from flowrtt.aqm.gauge import Gauge
from flowrtt.aqm.hosts import Hosts
from flowrtt.aqm.link import ManagedLink
from flowrtt.aqm.manager import QueueManager
from flowrtt.aqm.policies import RECOMMENDED
from flowrtt.aqm.queue_table import QueueTable
from flowrtt.aqm.queues import RealQueues
from flowrtt.aqm.running_policy import RunningPolicy
from flowrtt.aqm.shaper import Shaper
from flowrtt.collector.binding import Collector
from flowrtt.common.rates import parse_range, parse_rate
from flowrtt.common.units import scaled
from flowrtt.dataplanes import DataPlane
from flowrtt.errors import FlowrttError

# The bytes that a link may add to each frame. It is the range that CAKE accepts, and is negative
# for a link that does not carry the whole Ethernet header.
_OVERHEADS = range(-64, 257)
_NEED_WAN = *DIRECTIONS, "no_queues", "target_delay"


def _parameter(text: str) -> tuple[str, float]:
    name, _, value = text.partition("=")
    try:
        return name.strip(), float(value)
    except ValueError:
        raise FlowrttError(f"aqm-param is {text!r}; write NAME=NUMBER") from None


def _described(low_bps: float, high_bps: float) -> str:
    if high_bps == inf:
        return "the rate that it finds"
    return f"{scaled(low_bps)} to " * (low_bps < high_bps) + f"{scaled(high_bps)}bit/s"


@dataclass(frozen=True)
class AqmSettings:
    """Each field is the command-line option of the same name."""

    aqm: str | None = None
    aqm_param: list[str] | None = None
    link_rate: str | None = None
    dry_run: bool = False
    scheduler: bool = False
    aqm_fixed_rtt: float | None = None
    link_overhead: int = 0
    aqm_trace: str | None = None
    wan: str | None = None
    download: str | None = None
    upload: str | None = None
    no_queues: bool = False
    target_delay: float | None = None

    def __post_init__(self) -> None:
        self._check_wan()
        if not self.is_on:
            if given := [name for name, value in vars(self).items() if value]:
                raise FlowrttError(f"{given[0].replace('_', '-')} needs a policy; add --aqm")
            return
        if self.scheduler and not self.wan and (self.dry_run or not self.link_rate):
            raise FlowrttError("the scheduler shapes the link: give --link-rate, and no --dry-run")
        if self.aqm_fixed_rtt is not None and not 1 <= self.aqm_fixed_rtt <= 5000:
            raise FlowrttError("aqm-fixed-rtt must be from 1 to 5000")
        if self.link_overhead not in _OVERHEADS:
            raise FlowrttError(
                f"link-overhead must be from {_OVERHEADS[0]} to {_OVERHEADS[-1]} bytes"
            )
        _ = self.ranges_bps, self.policy  # so that mistakes show before anything is attached

    def _check_wan(self) -> None:
        if not self.wan:
            if given := [name for name in _NEED_WAN if getattr(self, name) not in (None, False)]:
                raise FlowrttError(
                    f"{given[0].replace('_', '-')} needs the interface toward the modem; "
                    "name it with --wan"
                )
        elif self.link_rate:
            raise FlowrttError("--wan has two rates; give --download and --upload, not --link-rate")
        elif self.target_delay is not None and not 1 <= self.target_delay <= 1000:
            raise FlowrttError("target-delay must be from 1 to 1000 ms")
        elif self.target_delay and all(low == high for low, high in self.ranges_bps.values()):
            raise FlowrttError("target-delay is for a rate that is followed; write auto for one")

    @property
    def is_on(self) -> bool:
        return bool(self.aqm or self.wan)

    @property
    def has_real_queues(self) -> bool:
        return not (self.no_queues or self.dry_run) if self.wan else self.scheduler

    @cached_property
    def ranges_bps(self) -> dict[str | None, tuple[float, float]]:
        """The lowest and highest rate of each direction. They are equal for a fixed rate, and both
        are 0 if the rate is to be learnt from the qdisc.
        """
        if self.wan:
            return {name: parse_range(getattr(self, name) or "auto", name) for name in DIRECTIONS}
        return {None: (self.rate_bps or 0,) * 2}

    @cached_property
    def rate_bps(self) -> float | None:
        return parse_rate(self.link_rate) if self.link_rate else None

    @cached_property
    def policy(self) -> RunningPolicy:
        parameters = dict(map(_parameter, self.aqm_param or ()))
        return RunningPolicy(self.aqm or RECOMMENDED, parameters, len(self.ranges_bps))

    def applied_to(self, settings: "lib.Settings") -> "lib.Settings":
        settings.aqm, settings.has_wan = self.is_on, bool(self.wan)
        settings.dry_run, settings.real_queues = self.dry_run, self.has_real_queues
        return settings

    def describe(self, link: str) -> str:
        rates = " and ".join(
            f"{_described(low, high)} {(name or '').removesuffix('load')}".strip()
            for name, (low, high) in self.ranges_bps.items()
            if high
        )
        how = f"at {rates}" if rates else "by its queue's backlog"
        effect = (
            "no packet is changed in this dry run"
            if self.dry_run
            else "packets will be changed or dropped"
        )
        return f"the policy {self.policy.name} manages {self.wan or link} {how}: {effect}"

    def new_manager(
        self, plane: DataPlane, collector: Collector, access: AccessQueues
    ) -> QueueManager:
        plane.link.overhead = self.link_overhead
        if self.aqm_fixed_rtt:
            collector.fix_rtt(self.aqm_fixed_rtt)
        hosts = Hosts(collector.labels, plane.hosts if self.wan else None, plane.link)
        tables, directions = FlowTables(plane), list[Direction]()
        for number, (name, (low_bps, high_bps)) in enumerate(self.ranges_bps.items()):
            table = QueueTable()
            shapers = self._shapers(number, list(plane.interfaces.values()), table)
            directions.append(
                Direction(
                    name,
                    ManagedLink(plane, number),
                    ManagedFlows(tables, hosts, number, bool(self.wan)),
                    Gauge(access if self.wan else None, number),
                    RealQueues(shapers, table, tables, hosts, number) if shapers else None,
                )
            )
            if low_bps < high_bps:
                directions[-1].follow_rate(low_bps, high_bps, self.target_delay)
            elif high_bps:
                directions[-1].set_rate(high_bps)
        return QueueManager(
            plane, collector, self.policy, hosts, tables, access, directions, self.aqm_fixed_rtt
        )

    def _shapers(self, number: int, watched: Sequence[str], table: QueueTable) -> list[Shaper]:
        """One shaper for each interface by which this link's packets leave."""
        if not self.has_real_queues:
            return []
        if not self.wan:
            return [Shaper(watched[0], self.link_overhead, "leave out --scheduler", table)]
        names = [self.wan] if number == lib.LINK_UPLOAD else watched
        return [
            Shaper(name, self.link_overhead, "add --no-queues", table, n + 1)
            for n, name in enumerate(names)
        ]
