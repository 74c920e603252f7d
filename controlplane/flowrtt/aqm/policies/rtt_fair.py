"""Equal rates and a short queue, whatever the RTTs.

Each flow gets a rate limit. While the queue is above its target, the data plane signals (marks or
drops a packet of) each flow that is above its limit, once per RTT. A flow that does not slow down
has its excess dropped.

A flow that cuts its window leaves the link idle, unless a queue or other flows fill the gap. So
with only one or two flows the target is higher, in proportion to their RTT.
"""

from dataclasses import dataclass
from math import inf

import numpy as np

from flowrtt.aqm.columns import Columns, Floats, clamped, first_known
from flowrtt.aqm.flow_columns import FlowColumns
from flowrtt.aqm.policies.by_columns import ColumnPolicy
from flowrtt.aqm.policies.ledger import Ledger
from flowrtt.aqm.policies.sharing import (
    FULL_LINK,
    HELD_MS,
    MEAN_S,
    PAYLOAD_SHARE,
    assumed_rtt_ms,
    fair_share,
    mice_bps,
    police,
)
from flowrtt.aqm.verdicts import Verdicts
from flowrtt.policy import LinkState

# A signal leaves at most this fraction of a sender's window: CUBIC keeps 0.7, and Reno 0.5.
_CUT = 0.7
# The bounds of the weight that scales a flow's limit. Narrow bounds cannot even out very different
# RTTs, and with wide ones a weight takes long to come back after the traffic changes.
_LEAST_WEIGHT, _MOST_WEIGHT = 0.5, 1.5
# While there is no queue, a flow's minimum RTT creeps up with this time constant, to follow a route
# that has become longer. Creeping much faster would take jitter for part of the path.
_RTT_MEMORY_S = 10
# Policing starts only while the queue is this far above its target. With a lower value, the normal
# peaks of a TCP sawtooth would count against a flow.
_LONG_QUEUE_MS = 10
# With one or two flows, the target is the larger of this time and this fraction of their RTT. The
# aim is a queue under 15 ms or a quarter of the RTT. Both values are lower than the aim because the
# queue goes on growing until the signal has reached the sender. Still lower values cost throughput.
_FEW_FLOWS_MS, _FEW_FLOWS_RTT_SHARE = 7, 0.22
# The rate limit is at most this fraction of the fastest flow's rate, so that at least that flow is
# signalled. A much lower limit would make several flows cut their windows together.
_BELOW_FASTEST = 0.95


def _expected_rates(flows: FlowColumns) -> Floats:
    """Each flow's rate once its latest signal has taken effect. A signal takes one RTT to reach the
    sender, and another to show in the measured rate.
    """
    return flows.rate_bps * np.where(flows.since_signal_ms < 2 * assumed_rtt_ms(flows), _CUT, 1)


@dataclass
class _Accounts(Columns):
    mean_bps: Floats
    weight: Floats  # scales the flow's limit, and is adjusted until all mean rates are equal
    least_rtt_ms: Floats
    defiance_s: Floats  # see `police`


def _opened(flows: FlowColumns) -> _Accounts:
    count = len(flows)
    return _Accounts(flows.rate_bps.copy(), np.ones(count), np.full(count, inf), np.zeros(count))


class RttFair(ColumnPolicy):
    target_ms = 3.0
    drain_ms = 100.0  # the time in which a queue above the target should drain
    gain = 0.3  # how fast the weights correct an error in a flow's mean rate, per second

    def __init__(self) -> None:
        self._ledger = Ledger(_opened)
        self._load_bps = self._mice_bps = self._earlier_wait_ms = 0.0

    def judge(self, link: LinkState, flows: FlowColumns) -> Verdicts:
        accounts = self._ledger.turn_to(flows, link.time)
        if not len(flows):
            return Verdicts.leaving_alone(0)
        smoothing = min(1, link.step_s / MEAN_S)
        self._load_bps += smoothing * (link.load_bps - self._load_bps)
        self._mice_bps += smoothing * (mice_bps(link, flows) - self._mice_bps)
        accounts.mean_bps += smoothing * (flows.load_bps - accounts.mean_bps)
        capacity = max(link.rate_bps - self._mice_bps, link.rate_bps / 10)
        target_ms = self._choose_target(link, flows, accounts, capacity)
        self._update_weights(link, flows, accounts, capacity)
        level = self._level(link, flows, accounts, capacity, target_ms)
        # A recently signalled flow would take everything.
        demands = np.where(flows.since_signal_ms < HELD_MS, capacity, accounts.mean_bps)
        is_long = link.queue_ms > target_ms + _LONG_QUEUE_MS
        accounts.defiance_s, verdicts = police(
            link, flows, accounts.defiance_s, fair_share(demands, capacity), is_long
        )
        is_signalled = verdicts.repeat = verdicts.classic = ~verdicts.drop
        verdicts.min_queue_ms[is_signalled] = target_ms
        verdicts.min_rate_bps = level * accounts.weight * is_signalled
        return verdicts

    def _choose_target(
        self, link: LinkState, flows: FlowColumns, accounts: _Accounts, capacity: float
    ) -> float:
        # While there is no queue the minimum RTT creeps up, to follow a longer route.
        accounts.least_rtt_ms *= 1 + link.step_s / _RTT_MEMORY_S * (link.queue_ms < 1)
        latest_ms = first_known(flows.latest_rtt_ms, first_known(flows.rtt_ms, inf))
        accounts.least_rtt_ms = np.minimum(accounts.least_rtt_ms, latest_ms)
        is_busy = accounts.mean_bps > capacity / len(flows) / 10
        is_busy |= not is_busy.any()
        if is_busy.sum() > 2:
            return self.target_ms
        shortest_ms = float(np.minimum(accounts.least_rtt_ms, assumed_rtt_ms(flows))[is_busy].min())
        allowed_ms = max(_FEW_FLOWS_MS, _FEW_FLOWS_RTT_SHARE * shortest_ms)
        # Scale the allowance with `target_ms`, so that lowering the parameter shortens the queue.
        target_ms = max(self.target_ms, allowed_ms * min(1, self.target_ms / RttFair.target_ms))
        # The virtual queue drains a little more slowly than the link, so on a full link it grows
        # longer than the real queue. The RTTs show the real queue, and the difference is added to
        # the target. While the real queue grows, the target is lowered so that the signal comes
        # earlier.
        if flows.latest_rtt_ms[is_busy].all() and self._load_bps < FULL_LINK * link.rate_bps:
            wait_ms = max(0, float((flows.latest_rtt_ms - accounts.least_rtt_ms)[is_busy].max()))
            self._earlier_wait_ms += min(1, 1000 * link.step_s / shortest_ms) * (
                wait_ms - self._earlier_wait_ms
            )
            growth_ms = min(max(0, wait_ms - self._earlier_wait_ms), target_ms / 4)  # in an RTT
            target_ms += max(0, link.queue_ms - wait_ms) - 2 * growth_ms
        return target_ms

    def _update_weights(
        self, link: LinkState, flows: FlowColumns, accounts: _Accounts, capacity: float
    ) -> None:
        """With one limit for all, a flow with a short RTT would get more: it recovers sooner."""
        means = accounts.mean_bps
        even = max(1, fair_share(means, min(capacity, 0.98 * means.sum())))
        change = self.gain * link.step_s * np.maximum(-1, 1 - means / even)
        change *= flows.since_signal_ms < inf
        accounts.weight = clamped(accounts.weight + change, _LEAST_WEIGHT, _MOST_WEIGHT)

    def _level(
        self,
        link: LinkState,
        flows: FlowColumns,
        accounts: _Accounts,
        capacity: float,
        target_ms: float,
    ) -> float:
        """The rate limit before weighting. It is just under the fastest flow's rate, so that only
        the fastest flow is signalled, but it is never under an equal share.
        """
        room = max(0.5, 1 - max(0, link.queue_ms - target_ms) / self.drain_ms)
        available = PAYLOAD_SHARE * capacity * room
        expected = _expected_rates(flows) / accounts.weight
        return max(
            min(_BELOW_FASTEST * float(expected.max()), fair_share(expected, available)),
            available / len(flows),
        )
