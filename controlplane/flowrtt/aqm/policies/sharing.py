"""What the policies that share the link equally have in common."""

from collections.abc import Iterable, Sequence

from flowrtt.aqm.policies.baselines import rtt_ms
from flowrtt.policy import FlowState, LinkState, Verdict

PAYLOAD_SHARE = 0.95  # of a frame
FRAME_BITS = 12_000
MEAN_S = 1.0


def clamped(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


def can_cap(flow: FlowState) -> bool:
    """A window is a rate only if the RTT is known."""
    return flow.can_cap and bool(flow.rtt_ms)


def fair_share(demands: Iterable[float], capacity: float) -> float:
    """The max-min fair level. Whatever is left over goes to the largest demand."""
    ordered = sorted(demands)
    for n, demand in enumerate(ordered[:-1]):
        if demand * (len(ordered) - n) > capacity:
            return capacity / (len(ordered) - n)
        capacity -= demand
    return capacity


class Capacity:
    """What the mice leave of the link."""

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
        patience_s = 0.5 + 6 * rtt_ms(flow) / 1000
        is_policed = self._defiance_s > patience_s
        # Once policed it no longer does harm, so only its rate can clear it.
        is_over = flow.rate_bps > 1.1 * share and (is_policed or does_harm)
        change = link.step_s if is_over else -link.step_s
        self._defiance_s = min(max(0, self._defiance_s + change), patience_s + 0.5)
        excess = max(0, 1 - PAYLOAD_SHARE * share / max(1, flow.rate_bps))
        return Verdict(probability=excess, drop=True) if is_policed else None
