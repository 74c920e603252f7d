"""The built-in policies."""

from flowrtt.aqm.policies.baselines import AggressiveFirst, NoPolicy, Pi
from flowrtt.aqm.policies.rtt_fair import RttFair
from flowrtt.aqm.policies.rtt_window import RttWindow
from flowrtt.policy import Policy

BUILT_IN: dict[str, type[Policy]] = {
    "rtt-window": RttWindow,
    "rtt-fair": RttFair,
    "aggressive-first": AggressiveFirst,
    "pi": Pi,
    "none": NoPolicy,
}
RECOMMENDED = "rtt-window"
