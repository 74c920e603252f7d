"""Equal rates and a short queue, whatever the RTTs.

Each flow gets a rate limit. While the queue is above its target, the data plane signals the flows
that are above theirs, once an RTT. A flow that does not yield has its excess dropped.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from flowrtt.aqm.policies.baselines import rtt_ms
from flowrtt.policy import FlowState, LinkState, Policy, Verdict

_CUT = 0.7  # what is left of a window after a signal, at most
_PAYLOAD_SHARE = 0.95
_MEAN_S = 1.0
_LEAST_WEIGHT, _MOST_WEIGHT = 0.5, 1.5
_HELD_MS = 10_000
_LONG_QUEUE_MS = 10  # above the target


def fair_share(demands: Iterable[float], capacity: float) -> float:
    """The max-min fair level. Whatever is left over goes to the largest demand."""
    ordered = sorted(demands)
    for n, demand in enumerate(ordered[:-1]):
        if demand * (len(ordered) - n) > capacity:
            return capacity / (len(ordered) - n)
        capacity -= demand
    return capacity


def _expected_rate(flow: FlowState) -> float:
    """A signal takes an RTT to reach the sender, and another to show in its rate."""
    is_pending = flow.since_signal_ms is not None and flow.since_signal_ms < 2 * rtt_ms(flow)
    return flow.rate_bps * (_CUT if is_pending else 1)


@dataclass
class _Account:
    mean_bps: float
    weight: float = 1  # scales its limit, until its mean equals the others'
    defiance_s: float = 0  # how long it has stayed above its share in spite of signals


class RttFair(Policy):
    target_ms = 3.0
    drain_ms = 100.0  # how soon a longer queue should be gone
    gain = 0.3  # of the weights, per second

    def __init__(self) -> None:
        self._accounts: dict[int, _Account] = {}
        self._mice_bps = 0.0

    def decide(self, link: LinkState, flows: Sequence[FlowState]) -> dict[int, Verdict]:
        self._accounts = {f.id: self._accounts.get(f.id) or _Account(f.rate_bps) for f in flows}
        if not flows:
            return {}
        self._update_means(link, flows)
        capacity = max(link.rate_bps - self._mice_bps, link.rate_bps / 10)
        self._update_weights(link, flows, capacity)
        level = self._level(link, flows, capacity)
        share = fair_share((self._demand(flow, capacity) for flow in flows), capacity)
        return {flow.id: self._judge(link, flow, level, share) for flow in flows}

    def _demand(self, flow: FlowState, capacity: float) -> float:
        """What the flow would take if it could. One that was signalled lately would take all."""
        is_held = flow.since_signal_ms is not None and flow.since_signal_ms < _HELD_MS
        return capacity if is_held else self._accounts[flow.id].mean_bps

    def _update_means(self, link: LinkState, flows: Sequence[FlowState]) -> None:
        smoothing = min(1, link.step_s / _MEAN_S)
        mice_bps = max(0, link.load_bps - sum(flow.load_bps for flow in flows))
        self._mice_bps += smoothing * (mice_bps - self._mice_bps)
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
        """The rate limit before weighting: just under the fastest flow's rate, so that only that
        flow is signalled, but never under an equal share.
        """
        room = max(0.5, 1 - max(0, link.queue_ms - self.target_ms) / self.drain_ms)
        available = _PAYLOAD_SHARE * capacity * room
        expected = [_expected_rate(flow) / self._accounts[flow.id].weight for flow in flows]
        return max(
            min(0.95 * max(expected), fair_share(expected, available)), available / len(flows)
        )

    def _judge(self, link: LinkState, flow: FlowState, level: float, share: float) -> Verdict:
        account = self._accounts[flow.id]
        patience_s = 0.5 + 6 * rtt_ms(flow) / 1000
        is_policed = account.defiance_s > patience_s
        # Once policed it no longer builds a queue, so only its rate can clear it.
        is_over = flow.rate_bps > 1.1 * share and (
            is_policed or link.queue_ms > self.target_ms + _LONG_QUEUE_MS
        )
        change = link.step_s if is_over else -link.step_s
        account.defiance_s = min(max(0, account.defiance_s + change), patience_s + 0.5)
        if is_policed:
            excess = max(0, 1 - _PAYLOAD_SHARE * share / max(1, flow.rate_bps))
            return Verdict(probability=excess, drop=True)
        limit = level * account.weight
        return Verdict(repeat=True, min_queue_ms=self.target_ms, min_rate_bps=limit)
