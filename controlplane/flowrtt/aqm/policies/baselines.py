"""Policies to compare with."""

from collections.abc import Sequence

from flowrtt.policy import FlowState, LinkState, Policy, Verdict

# For a flow whose RTT is unknown. It is the same as ASSUMED_RTT_US in the data plane. With a much
# lower value, a distant flow would be signalled again before it could respond.
ASSUMED_RTT_MS = 100


def _rtt_ms(flow: FlowState) -> float:
    return flow.rtt_ms or ASSUMED_RTT_MS


class NoPolicy(Policy):
    def decide(self, link: LinkState, flows: Sequence[FlowState]) -> dict[int, Verdict]:
        return {}


class Pi(Policy):
    """PI2 (RFC 9332, without its second queue): one probability for all, blind to RTTs."""

    target_ms = 15.0
    alpha = 10.0  # the integral gain, on the delay above the target, in 1/s^2
    beta = 3.2  # the proportional gain, on the growth of the delay, in 1/s

    def __init__(self) -> None:
        self._base = self._queue_ms = 0.0

    def decide(self, link: LinkState, flows: Sequence[FlowState]) -> dict[int, Verdict]:
        excess_s = (link.queue_ms - self.target_ms) / 1000
        growth_s, self._queue_ms = (link.queue_ms - self._queue_ms) / 1000, link.queue_ms
        change = self.alpha * excess_s * link.step_s + self.beta * growth_s
        # The change is halved because our step is longer than PI2's update interval.
        self._base = min(max(self._base + change / 2, 0), 0.5)
        return {flow.id: Verdict(probability=self._base**2, classic=True) for flow in flows}


class AggressiveFirst(Policy):
    """Carra et al., section 3.2: when a queue builds, signal the flow that will grow the most.

    TCP adds about a segment each RTT, so a flow's rate grows in proportion to 1 / RTT^2. A flow
    that has yet to answer a signal, or has hardly any rate to give up, is passed over.
    """

    target_ms = 5.0

    def decide(self, link: LinkState, flows: Sequence[FlowState]) -> dict[int, Verdict]:
        able = [
            flow
            for flow in flows
            if flow.rate_bps > link.rate_bps / len(flows) / 2
            and (flow.since_signal_ms is None or flow.since_signal_ms > 2 * _rtt_ms(flow))
        ]
        # Signal one flow for each multiple of the target that the queue has reached.
        chosen = sorted(able, key=_rtt_ms)[: max(1, int(link.queue_ms / self.target_ms))]
        verdict = Verdict(signal=True, min_queue_ms=self.target_ms, classic=True)
        return {flow.id: verdict for flow in chosen}
