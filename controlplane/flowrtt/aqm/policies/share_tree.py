"""Max-min fair shares of a link: by group, then by host, then by flow."""

from math import inf

import numpy as np

from flowrtt.aqm.columns import Floats, Ints, sums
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
    # Going from its most modest member up, a parent satisfies each that wants less than its part of
    # what is left.
    order = (demands / weights).argsort()
    # NumPy's stable sort is far quicker for small integer types.
    order = order[parents[order].astype(np.min_scalar_type(len(parents))).argsort(kind="stable")]
    firsts = parents[order].searchsorted(parents[order])
    left = capacity[order] - _before(demands[order], firsts)
    waiting_weight = total_weight[order] - _before(weights[order], firsts)
    is_modest = np.empty(len(order), bool)
    is_modest[order] = demands[order] * waiting_weight < _CLEARLY_LESS * left * weights[order]
    left = capacity - sums(parents, demands * is_modest)[parents]
    hungry_weight = sums(parents, weights * ~is_modest)[parents]
    # A modest member's share is worked out as if it were hungry too.
    shares = (left + demands * is_modest) * weights / (hungry_weight + weights * is_modest)
    return np.maximum(shares, capacity * weights / total_weight)


def _numbered(names: Ints) -> tuple[Ints, Ints]:
    """Numbers the names from 0. Returns where each first occurs, and the number of each entry."""
    _, firsts, numbers = np.unique(names, return_index=True, return_inverse=True)
    return firsts, numbers


class ShareTree:
    """The flows, arranged by group and host. A host without a group is a group of its own.

    A flow whose host is unknown counts as a host of its own. But if only one host is known, the
    flow is assigned to that host.
    """

    def __init__(self, flows: FlowColumns) -> None:
        owners, known = np.arange(len(flows)), flows.host.nonzero()[0]
        if len(known) and (flows.host[known] == flows.host[known[0]]).all():
            owners[:] = known[0]
        # Negative numbers stand for hosts and groups that have no number of their own.
        names = flows.host[owners]
        firsts, self._hosts = _numbered(np.where(names, names, ~owners))
        owners = owners[firsts]
        names = flows.group[owners]
        firsts, self._groups = _numbered(np.where(names, names, ~owners))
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
