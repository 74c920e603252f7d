"""A home behind a modem, with real traffic. docs/testbed.md describes it.

hosts --- lan [ router, NAT ] wan --- modem === access link === servers
"""

from flowrtt_lab.home.measures import flow_mbps, measure
from flowrtt_lab.home.network import Home
from flowrtt_lab.home.scenario import HomeScenario, load_home, parse_home
from flowrtt_lab.home.traffic import HomeTrial
from flowrtt_lab.home.trial import run_home

__all__ = [
    "Home",
    "HomeScenario",
    "HomeTrial",
    "flow_mbps",
    "load_home",
    "measure",
    "parse_home",
    "run_home",
]
