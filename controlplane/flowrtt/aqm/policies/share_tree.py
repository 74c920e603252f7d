"""Max-min fair shares of a link: by group, then by host, then by flow."""

from math import inf

import numpy as np

from flowrtt.aqm.columns import Floats, Ints, numbered, sums
from flowrtt.aqm.flow_columns import FlowColumns

# A demand often equals its share. Rounding errors must not decide whether it counts as modest.
_CLEARLY_LESS = 1 - 1e-6


def _before(values: Floats, firsts: Ints) -> Floats:
    """The sum of the values from each one's `firsts` up to, but not including, itself."""
    totals: Floats = values.cumsum() - values
    return totals - totals[firsts]


def divide(capacities: Floats, parents: Ints, demands: Floats, weights: Floats) -> Floats:
    """Divides each parent's capacity among its members, and returns each member's weighted max-min
    fair share. Every parent has a member.

    A member that wants less than its share leaves the rest to the others. It is still given the
    share that it would get if it wanted more, so that it can grow. The shares may therefore add up
    to more than the capacity.
    """
    capacity = capacities[parents]
    if len(parents) == len(capacities):
        return capacity
    demands, total_weight = np.minimum(demands, capacity), sums(parents, weights)[parents]
    even_shares = capacity * weights / total_weight
    if (demands == capacity).all():
        return even_shares
    # Going from its most modest member up, a parent satisfies each that wants less than its part of
    # what is left.
    order = (demands / weights).argsort()
    # NumPy's stable sort is far quicker for small integer types.
    order = order[parents[order].astype(np.min_scalar_type(len(parents))).argsort(kind="stable")]
    in_order, demanded, weighed = parents[order], demands[order], weights[order]
    firsts = in_order.searchsorted(in_order)
    left = capacity[order] - _before(demanded, firsts)
    waiting_weight = total_weight[order] - _before(weighed, firsts)
    is_modest = np.empty(len(order), bool)
    is_modest[order] = demanded * waiting_weight < _CLEARLY_LESS * left * weighed
    modest_demands, modest_weights = demands * is_modest, weights * is_modest
    left = capacity - sums(parents, modest_demands)[parents]
    hungry_weight = sums(parents, weights - modest_weights)[parents]
    # A modest member's share is worked out as if it were hungry too.
    shares = (left + modest_demands) * weights / (hungry_weight + modest_weights)
    return np.maximum(shares, even_shares)


def _numbered(names: Ints, owners: Ints, flow_count: int) -> tuple[Ints, Ints]:
    """As `numbered`, except that a name of 0 means unknown, and its owner then stands for it."""
    return numbered(np.where(names, names + flow_count, owners))


class ShareTree:
    """The flows, arranged by group and host. A host without a group is a group of its own.

    A flow whose host is unknown counts as a host of its own. But if only one host is known, the
    flow is assigned to that host.
    """

    def __init__(self, flows: FlowColumns) -> None:
        owners, known = np.arange(len(flows)), flows.host.nonzero()[0]
        if len(known) and (flows.host[known] == flows.host[known[0]]).all():
            owners[:] = known[0]
        firsts, self._hosts = _numbered(flows.host[owners], owners, len(flows))
        owners = owners[firsts]
        firsts, self._groups = _numbered(flows.group[owners], owners, len(flows))
        self._weights = flows.group_weight[owners[firsts]]
        self._plans = flows.plan_bps[owners[firsts]]

    @property
    def is_flat(self) -> bool:
        """Whether groups, hosts, weights and plans leave all flows with an equal claim."""
        alike = np.bincount(self._hosts), np.bincount(self._groups), self._weights
        return all(np.ptp(values) == 0 for values in alike) and self._plans.min() == inf

    def shares(self, capacity: float, demands: Floats) -> Floats:
        """Returns each flow's share, as defined by `divide`. A flow that would take any rate has a
        demand of infinity.
        """
        by_host = sums(self._hosts, demands)
        by_group = np.minimum(sums(self._groups, by_host), self._plans)
        link = np.zeros(len(by_group), np.int64)
        shares = divide(np.array([capacity]), link, by_group, self._weights)
        shares = np.minimum(shares, self._plans)
        shares = divide(shares, self._groups, by_host, np.ones(len(by_host)))
        return divide(shares, self._hosts, demands, np.ones(len(demands)))
