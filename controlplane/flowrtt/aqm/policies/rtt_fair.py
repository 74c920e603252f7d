"""Equal rates and a short queue, whatever the RTTs.

Each flow gets a rate limit. While the queue is above its target, the data plane signals (marks or
drops a packet of) each flow that is above its limit, once per RTT. A flow that does not slow down
has its excess dropped.

A flow that cuts its window leaves the link idle, unless a queue or other flows fill the gap. So
with only one or two flows the target is higher, in proportion to their RTT.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import inf

from flowrtt.aqm.policies.baselines import rtt_ms
from flowrtt.aqm.policies.sharing import MEAN_S, PAYLOAD_SHARE, Capacity, Policer, fair_share
from flowrtt.policy import FlowState, LinkState, Policy, Verdict

# A signal leaves at most this fraction of a sender's window: CUBIC keeps 0.7, and Reno 0.5.
_CUT = 0.7
# The bounds of the weight that scales a flow's limit. Narrow bounds cannot even out very different
# RTTs, and with wide ones a weight takes long to come back after the traffic changes.
_LEAST_WEIGHT, _MOST_WEIGHT = 0.5, 1.5
# While there is no queue, a flow's minimum RTT creeps up with this time constant, to follow a route
# that has become longer. Creeping much faster would take jitter for part of the path.
_RTT_MEMORY_S = 10
# A load above this multiple of the virtual queue's rate shows that the real link is faster than the
# given rate. The RTTs then show no queue, and must not be used to correct the virtual queue.
_FULL_LINK = 1.025
# A flow that was signalled within this time is assumed to want more. The time has to cover the gap
# between two signals, but a flow that has slowed down by itself keeps its claim for as long.
_HELD_MS = 10_000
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


def _expected_rate(flow: FlowState) -> float:
    """The flow's rate once its latest signal has taken effect. A signal takes one RTT to reach the
    sender, and another to show in the measured rate.
    """
    is_pending = flow.since_signal_ms is not None and flow.since_signal_ms < 2 * rtt_ms(flow)
    return flow.rate_bps * (_CUT if is_pending else 1)


@dataclass
class _Account:
    mean_bps: float
    weight: float = 1  # scales the flow's limit, and is adjusted until all mean rates are equal
    least_rtt_ms: float = inf
    policer: Policer = field(default_factory=Policer)


class RttFair(Policy):
    target_ms = 3.0
    drain_ms = 100.0  # the time in which a queue above the target should drain
    gain = 0.3  # how fast the weights correct an error in a flow's mean rate, per second

    def __init__(self) -> None:
        self._accounts: dict[int, _Account] = {}
        self._capacity = Capacity()
        self._load_bps = self._earlier_wait_ms = 0.0
        self._target_ms = self.target_ms

    def decide(self, link: LinkState, flows: Sequence[FlowState]) -> dict[int, Verdict]:
        self._accounts = {f.id: self._accounts.get(f.id) or _Account(f.rate_bps) for f in flows}
        if not flows:
            return {}
        self._update_means(link, flows)
        capacity = self._capacity.follow(link, flows)
        self._target_ms = self._choose_target(link, flows, capacity)
        self._update_weights(link, flows, capacity)
        level = self._level(link, flows, capacity)
        share = fair_share((self._demand(flow, capacity) for flow in flows), capacity)
        return {flow.id: self._judge(link, flow, level, share) for flow in flows}

    def _choose_target(self, link: LinkState, flows: Sequence[FlowState], capacity: float) -> float:
        accounts = [(flow, self._accounts[flow.id]) for flow in flows]
        for flow, account in accounts:
            # While there is no queue the minimum RTT creeps up, to follow a longer route.
            least_ms = account.least_rtt_ms * (
                1 + link.step_s / _RTT_MEMORY_S * (link.queue_ms < 1)
            )
            account.least_rtt_ms = min(least_ms, flow.latest_rtt_ms or flow.rtt_ms or inf)
        busy = [(f, a) for f, a in accounts if a.mean_bps > capacity / len(flows) / 10] or accounts
        if len(busy) > 2:
            return self.target_ms
        shortest_ms = min(min(a.least_rtt_ms, rtt_ms(f)) for f, a in busy)
        allowed_ms = max(_FEW_FLOWS_MS, _FEW_FLOWS_RTT_SHARE * shortest_ms)
        # Scale the allowance with `target_ms`, so that lowering the parameter shortens the queue.
        target_ms = max(self.target_ms, allowed_ms * min(1, self.target_ms / RttFair.target_ms))
        # The virtual queue drains a little more slowly than the link, so on a full link it grows
        # longer than the real queue. The RTTs show the real queue, and the difference is added to
        # the target. While the real queue grows, the target is lowered so that the signal comes
        # earlier.
        waits = [f.latest_rtt_ms - a.least_rtt_ms for f, a in busy if f.latest_rtt_ms]
        if len(waits) == len(busy) and self._load_bps < _FULL_LINK * link.rate_bps:
            wait_ms = max(*waits, 0)
            self._earlier_wait_ms += min(1, 1000 * link.step_s / shortest_ms) * (
                wait_ms - self._earlier_wait_ms
            )
            growth_ms = min(max(0, wait_ms - self._earlier_wait_ms), target_ms / 4)  # in an RTT
            target_ms += max(0, link.queue_ms - wait_ms) - 2 * growth_ms
        return target_ms

    def _demand(self, flow: FlowState, capacity: float) -> float:
        """The rate that the flow would take. A recently signalled flow would take everything."""
        is_held = flow.since_signal_ms is not None and flow.since_signal_ms < _HELD_MS
        return capacity if is_held else self._accounts[flow.id].mean_bps

    def _update_means(self, link: LinkState, flows: Sequence[FlowState]) -> None:
        smoothing = min(1, link.step_s / MEAN_S)
        self._load_bps += smoothing * (link.load_bps - self._load_bps)
        for flow in flows:
            account = self._accounts[flow.id]
            account.mean_bps += smoothing * (flow.load_bps - account.mean_bps)

    def _update_weights(self, link: LinkState, flows: Sequence[FlowState], capacity: float) -> None:
        """With one limit for all, a flow with a short RTT would get more: it recovers sooner."""
        means = [account.mean_bps for account in self._accounts.values()]
        even = max(1, fair_share(means, min(capacity, 0.98 * sum(means))))
        for account in (self._accounts[f.id] for f in flows if f.since_signal_ms is not None):
            change = self.gain * link.step_s * max(-1, 1 - account.mean_bps / even)
            account.weight = min(max(account.weight + change, _LEAST_WEIGHT), _MOST_WEIGHT)

    def _level(self, link: LinkState, flows: Sequence[FlowState], capacity: float) -> float:
        """The rate limit before weighting. It is just under the fastest flow's rate, so that only
        the fastest flow is signalled, but it is never under an equal share.
        """
        room = max(0.5, 1 - max(0, link.queue_ms - self._target_ms) / self.drain_ms)
        available = PAYLOAD_SHARE * capacity * room
        expected = [_expected_rate(flow) / self._accounts[flow.id].weight for flow in flows]
        return max(
            min(_BELOW_FASTEST * max(expected), fair_share(expected, available)),
            available / len(flows),
        )

    def _judge(self, link: LinkState, flow: FlowState, level: float, share: float) -> Verdict:
        account = self._accounts[flow.id]
        is_long = link.queue_ms > self._target_ms + _LONG_QUEUE_MS
        return account.policer.verdict(link, flow, share, does_harm=is_long) or Verdict(
            repeat=True,
            min_queue_ms=self._target_ms,
            min_rate_bps=level * account.weight,
            classic=True,
        )
