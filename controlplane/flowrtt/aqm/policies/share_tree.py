"""Max-min fair shares of a link: by group, then by host, then by flow."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from math import inf

from flowrtt.policy import FlowState

_Members = list[FlowState]


def divide(capacity: float, demands: Sequence[float], weights: Sequence[float]) -> list[float]:
    """Returns each member's weighted max-min fair share. A member that wants less than its share
    leaves the rest to the others. It is still given the share that it would get if it wanted more,
    so that it can grow. The shares may therefore add up to more than `capacity`.
    """
    if len(demands) == 1:
        return [capacity]
    left, hungry_weight = capacity, (total_weight := sum(weights))
    by_demand = sorted(range(len(demands)), key=lambda n: demands[n] / weights[n])
    modest = 0
    for n in by_demand:
        if demands[n] * hungry_weight >= left * weights[n]:
            break
        left, hungry_weight, modest = left - demands[n], hungry_weight - weights[n], modest + 1
    hungry_weight = sum(weights[n] for n in by_demand[modest:])
    shares = [left * weight / (hungry_weight or 1) for weight in weights]
    for n in by_demand[:modest]:
        if_hungry = (left + demands[n]) * weights[n] / (hungry_weight + weights[n])
        shares[n] = max(if_hungry, capacity * weights[n] / total_weight)
    return shares


class ShareTree:
    """The flows, arranged by group and host. A host without a group is a group of its own.

    A flow whose host is unknown counts as a host of its own. But if only one host is known, the
    flow is assigned to that host.
    """

    def __init__(self, flows: Sequence[FlowState]) -> None:
        known = {flow.host for flow in flows if flow.host}
        first = next((flow for flow in flows if flow.host), None) if len(known) == 1 else None
        groups = defaultdict[object, dict[object, _Members]](lambda: defaultdict(list))
        for flow in flows:
            owner = flow if flow.host else first or flow
            host = owner.host or owner.id
            groups[("group", owner.group) if owner.group else host][host].append(flow)
        self._groups = [list(hosts.values()) for hosts in groups.values()]
        self._weights = [hosts[0][0].group_weight for hosts in self._groups]
        self._plans = [hosts[0][0].plan_bps or inf for hosts in self._groups]

    @property
    def is_flat(self) -> bool:
        """Whether groups, hosts, weights and plans leave all flows with an equal claim."""
        sizes = {len(flows) for hosts in self._groups for flows in hosts}
        is_even = len(sizes) <= 1 and len({len(hosts) for hosts in self._groups}) <= 1
        return is_even and len({*self._weights}) <= 1 and {*self._plans} <= {inf}

    def shares(self, capacity: float, demands: Mapping[int, float]) -> dict[int, float]:
        """Returns the shares by flow id, as defined by `divide`. A flow that would take any rate
        has a demand of infinity.
        """
        by_host = [[sum(demands[f.id] for f in flows) for flows in hosts] for hosts in self._groups]
        by_group = list(map(min, map(sum, by_host), self._plans))
        shares: dict[int, float] = {}
        for hosts, wanted, plan, share in zip(
            self._groups,
            by_host,
            self._plans,
            divide(capacity, by_group, self._weights),
            strict=True,
        ):
            for flows, hosts_share in zip(
                hosts, divide(min(share, plan), wanted, [1] * len(hosts)), strict=True
            ):
                divided = divide(hosts_share, [demands[f.id] for f in flows], [1] * len(flows))
                shares.update(zip((flow.id for flow in flows), divided, strict=True))
        return shares
