"""The options of queue management."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from flowrtt._native import lib
from flowrtt.aqm.direction import Direction
from flowrtt.aqm.flows import DIRECTIONS, ManagedFlows
from flowrtt.aqm.hosts import Hosts
from flowrtt.aqm.link import ManagedLink
from flowrtt.aqm.manager import QueueManager
from flowrtt.aqm.policies import RECOMMENDED
from flowrtt.aqm.queues import RealQueues
from flowrtt.aqm.running_policy import RunningPolicy
from flowrtt.aqm.shaper import Shaper
from flowrtt.collector.binding import Collector
from flowrtt.common.rates import parse_rate
from flowrtt.common.structs import CData
from flowrtt.common.units import scaled
from flowrtt.dataplanes import DataPlane
from flowrtt.errors import FlowrttError

_OVERHEADS = range(-64, 257)


def _parameter(text: str) -> tuple[str, float]:
    name, _, value = text.partition("=")
    try:
        return name.strip(), float(value)
    except ValueError:
        raise FlowrttError(f"aqm-param is {text!r}; write NAME=NUMBER") from None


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
        _ = self.rates_bps, self.policy  # so that mistakes show before anything is attached

    def _check_wan(self) -> None:
        if not self.wan:
            if given := [name for name in (*DIRECTIONS, "no_queues") if getattr(self, name)]:
                raise FlowrttError(
                    f"{given[0].replace('_', '-')} needs the interface toward the modem; "
                    "name it with --wan"
                )
        elif self.link_rate:
            raise FlowrttError("--wan has two rates; give --download and --upload, not --link-rate")
        elif not (self.download and self.upload):
            raise FlowrttError("--wan needs the link's rates, as in --download 20M --upload 4M")

    @property
    def is_on(self) -> bool:
        return bool(self.aqm or self.wan)

    @property
    def has_real_queues(self) -> bool:
        return not (self.no_queues or self.dry_run) if self.wan else self.scheduler

    @cached_property
    def rates_bps(self) -> dict[str | None, float | None]:
        """By direction."""
        if self.wan:
            return {name: parse_rate(getattr(self, name), name) for name in DIRECTIONS}
        return {None: self.rate_bps}

    @cached_property
    def rate_bps(self) -> float | None:
        return parse_rate(self.link_rate) if self.link_rate else None

    @cached_property
    def policy(self) -> RunningPolicy:
        parameters = dict(map(_parameter, self.aqm_param or ()))
        return RunningPolicy(self.aqm or RECOMMENDED, parameters, len(self.rates_bps))

    def applied_to(self, settings: CData) -> CData:
        settings.aqm, settings.has_wan = self.is_on, bool(self.wan)
        settings.dry_run, settings.real_queues = self.dry_run, self.has_real_queues
        return settings

    def describe(self, link: str) -> str:
        rates = " and ".join(
            f"{scaled(rate)}bit/s {(name or '').removesuffix('load')}".strip()
            for name, rate in self.rates_bps.items()
            if rate
        )
        how = f"at {rates}" if rates else "by its queue's backlog"
        effect = (
            "no packet is changed in this dry run"
            if self.dry_run
            else "packets will be changed or dropped"
        )
        return f"the policy {self.policy.name} manages {self.wan or link} {how}: {effect}"

    def new_manager(self, plane: DataPlane, collector: Collector) -> QueueManager:
        plane.link.overhead = self.link_overhead
        if self.aqm_fixed_rtt:
            collector.fix_rtt(self.aqm_fixed_rtt)
        hosts, directions = Hosts(collector.labels, plane.hosts if self.wan else None), []
        for number, (name, rate_bps) in enumerate(self.rates_bps.items()):
            shapers = self._shapers(number, list(plane.interfaces.values()))
            directions.append(
                Direction(
                    name,
                    ManagedLink(plane, number, rate_bps),
                    ManagedFlows(plane, collector, hosts, number, self.aqm_fixed_rtt),
                    RealQueues(shapers, hosts, number) if shapers else None,
                )
            )
        return QueueManager(plane, collector, self.policy, hosts, directions)

    def _shapers(self, number: int, watched: Sequence[str]) -> list[Shaper]:
        """On each interface that this link's packets leave by."""
        if not self.has_real_queues:
            return []
        if not self.wan:
            return [Shaper(watched[0], self.link_overhead, "leave out --scheduler")]
        names = [self.wan] if number == lib.LINK_UPLOAD else watched
        return [Shaper(name, self.link_overhead, "add --no-queues") for name in names]
