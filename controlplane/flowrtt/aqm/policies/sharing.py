"""What the policies that share the link equally have in common."""

import numpy as np

from flowrtt.aqm.columns import Flags, Floats, clamped, first_known
from flowrtt.aqm.flow_columns import FlowColumns
from flowrtt.aqm.policies.baselines import ASSUMED_RTT_MS
from flowrtt.aqm.verdicts import Verdicts
from flowrtt.policy import LinkState

PAYLOAD_SHARE = 0.95  # the fraction of a full Ethernet frame that is TCP payload
FRAME_BITS = 12_000  # a full packet of 1,500 bytes
# The time constant of mean rates. A shorter one would follow each TCP sawtooth, and a longer one
# would be slow to notice that a flow has changed.
MEAN_S = 1.0
# A flow that was signalled within this time is assumed to want more. The time has to cover the gap
# between two signals, but a flow that has slowed down by itself keeps its claim for as long.
HELD_MS = 10_000
# A load above this multiple of the virtual queue's rate shows that the real link is faster than the
# given rate. The RTTs then show no queue, and must not be used to correct the virtual queue.
FULL_LINK = 1.025
# A flow is policed after it has been above its share for this time plus this many RTTs. A
# responsive flow needs a few RTTs to slow down, so less patience would punish it too. More patience
# lets a flood fill the queue for longer.
_PATIENCE_S, _PATIENCE_RTTS = 0.5, 6
# A flow counts as above its share from this multiple of the share, which leaves room for noise.
_OVER_SHARE = 1.1
# Policing ends at most this long after the flow's rate has fallen. Without such a delay, one low
# reading of the rate would release a flood.
_RELEASE_S = 0.5


def assumed_rtt_ms(flows: FlowColumns) -> Floats:
    return first_known(flows.rtt_ms, ASSUMED_RTT_MS)


def can_cap(flows: FlowColumns) -> Flags:
    """A window cap can be computed from a rate only if the flow's RTT is known."""
    return flows.can_cap & (flows.rtt_ms > 0)


def mice_bps(link: LinkState, flows: FlowColumns) -> float:
    """The load of the traffic that is not listed."""
    return max(0, link.load_bps - float(flows.load_bps.sum()))


def fair_share(demands: Floats, capacity: float) -> float:
    """The max-min fair rate limit. If all demands fit, the largest one may have all the rest."""
    ordered = np.sort(demands)
    # The limit if the first n flows are satisfied. It rises with n for as long as they are.
    limits = (capacity - ordered.cumsum() + ordered) / np.arange(len(ordered), 0, -1)
    return float(limits.max())


def police(
    link: LinkState,
    flows: FlowColumns,
    defiance_s: Floats,
    share: Floats | float,
    does_harm: Flags | bool,
) -> tuple[Floats, Verdicts]:
    """Drops the excess of each flow that stays above its share in spite of signals. `defiance_s` is
    for how long each has done so. Returns that for the next step, and the verdicts.
    """
    patience_s = _PATIENCE_S + _PATIENCE_RTTS * assumed_rtt_ms(flows) / 1000
    verdicts = Verdicts.leaving_alone(len(flows))
    is_policed = verdicts.drop = defiance_s > patience_s
    excess = np.maximum(0, 1 - PAYLOAD_SHARE * share / np.maximum(1, flows.rate_bps))
    verdicts.probability = excess * is_policed
    # A policed flow no longer does harm, so only a lower sending rate can end the policing.
    is_over = (flows.rate_bps > _OVER_SHARE * share) & (is_policed | does_harm)
    change = np.where(is_over, link.step_s, -link.step_s)
    return clamped(defiance_s + change, 0, patience_s + _RELEASE_S), verdicts
