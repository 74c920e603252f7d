"""What the policies that share the link equally have in common."""

from collections.abc import Iterable, Sequence

from flowrtt.aqm.policies.baselines import rtt_ms
from flowrtt.policy import FlowState, LinkState, Verdict

PAYLOAD_SHARE = 0.95  # the fraction of a full Ethernet frame that is TCP payload
FRAME_BITS = 12_000  # a full packet of 1,500 bytes
# The time constant of mean rates. A shorter one would follow each TCP sawtooth, and a longer one
# would be slow to notice that a flow has changed.
MEAN_S = 1.0
# A flow is policed after it has been above its share for this time plus this many RTTs. A
# responsive flow needs a few RTTs to slow down, so less patience would punish it too. More patience
# lets a flood fill the queue for longer.
_PATIENCE_S, _PATIENCE_RTTS = 0.5, 6
# A flow counts as above its share from this multiple of the share, which leaves room for noise.
_OVER_SHARE = 1.1
# Policing ends at most this long after the flow's rate has fallen. Without such a delay, one low
# reading of the rate would release a flood.
_RELEASE_S = 0.5


def clamped(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


def can_cap(flow: FlowState) -> bool:
    """A window cap can be computed from a rate only if the flow's RTT is known."""
    return flow.can_cap and bool(flow.rtt_ms)


def fair_share(demands: Iterable[float], capacity: float) -> float:
    """The max-min fair rate limit. If all demands fit, the largest one may have all the rest."""
    ordered = sorted(demands)
    for n, demand in enumerate(ordered[:-1]):
        if demand * (len(ordered) - n) > capacity:
            return capacity / (len(ordered) - n)
        capacity -= demand
    return capacity


class Capacity:
    """The link's rate less the mean load of the mice, but at least a tenth of the link's rate."""

    def __init__(self) -> None:
        self._mice_bps = 0.0

    def follow(self, link: LinkState, flows: Sequence[FlowState]) -> float:
        mice_bps = max(0, link.load_bps - sum(flow.load_bps for flow in flows))
        self._mice_bps += min(1, link.step_s / MEAN_S) * (mice_bps - self._mice_bps)
        return max(link.rate_bps - self._mice_bps, link.rate_bps / 10)


class Policer:
    """Drops the excess of a flow that stays above its share in spite of signals."""

    def __init__(self) -> None:
        self._defiance_s = 0.0

    def verdict(
        self, link: LinkState, flow: FlowState, share: float, does_harm: bool
    ) -> Verdict | None:
        patience_s = _PATIENCE_S + _PATIENCE_RTTS * rtt_ms(flow) / 1000
        is_policed = self._defiance_s > patience_s
        # A policed flow no longer does harm, so only a lower sending rate can end the policing.
        is_over = flow.rate_bps > _OVER_SHARE * share and (is_policed or does_harm)
        change = link.step_s if is_over else -link.step_s
        self._defiance_s = min(max(0, self._defiance_s + change), patience_s + _RELEASE_S)
        excess = max(0, 1 - PAYLOAD_SHARE * share / max(1, flow.rate_bps))
        return Verdict(probability=excess, drop=True) if is_policed else None
