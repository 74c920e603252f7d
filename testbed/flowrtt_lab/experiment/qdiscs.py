"""The kernel's own fq_codel and CAKE as the bottleneck: in the router, or where its kernel lacks
them, in a User-Mode Linux guest that the data takes a detour through.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from flowrtt.aqm.link import VIRTUAL_RATE
from flowrtt_lab.detour import IN, OUT, accepts, through_guest, why_no_guest
from flowrtt_lab.namespace import Namespace
from flowrtt_lab.scenario import Scenario
from flowrtt_lab.topology import FAR, NEAR

# They shape just below the link's rate, so that the queue is theirs.
QDISCS = {
    "fq_codel": (
        "qdisc add dev {interface} root handle 1: htb default 1",
        "class add dev {interface} parent 1: classid 1:1 htb rate {rate}bit burst {burst} "
        "cburst {burst} quantum 1514",
        "qdisc add dev {interface} parent 1:1 fq_codel",
    ),
    "cake": ("qdisc add dev {interface} root cake bandwidth {rate}bit besteffort flows",),
}
_BURST_S, _SMALLEST_BURST = 0.001, 3028  # a shaper that wakes late has to catch up


def _commands(name: str, interface: str, mbps: float) -> list[str]:
    rate = round(mbps * 1e6 * VIRTUAL_RATE)
    burst = max(_SMALLEST_BURST, round(rate / 8 * _BURST_S))
    return [
        f"tc {line.format(interface=interface, rate=rate, burst=burst)}" for line in QDISCS[name]
    ]


def kernel_has(name: str) -> bool:
    return accepts(*_commands(name, "lo", 10))


def why_not(name: str, scenario: Scenario) -> str | None:
    """None if that qdisc can be tried."""
    if kernel_has(name):
        return None
    return why_no_guest(scenario.ipv6, scenario.mtu)


@contextmanager
def shaping(router: Namespace, name: str, scenario: Scenario) -> Iterator[None]:
    if kernel_has(name):
        router.run(*_commands(name, FAR, scenario.far.mbps))
        yield
    else:
        commands = [
            f"ip route add {scenario.receiver} via {OUT.routers_address}",
            *_commands(name, OUT.interface, scenario.far.mbps),
        ]
        with through_guest(router, commands, scenario.seconds):
            IN.divert(router, NEAR)
            yield
