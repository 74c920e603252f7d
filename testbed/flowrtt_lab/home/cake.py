"""CAKE in both directions of a home, as a well set-up router has it."""

from collections.abc import Iterator
from contextlib import contextmanager

from flowrtt.errors import FlowrttError
from flowrtt_lab.detour import IN, OUT, accepts, through_guest, why_no_guest
from flowrtt_lab.home.network import Home
from flowrtt_lab.home.scenario import DOWN, UP, HomeScenario

CAKE = "cake"
_SHARE_OF_RATE = 0.95
_KEYWORDS = {DOWN: "dual-dsthost ingress", UP: "dual-srchost"}
_DOWNLOADS = "downloads"  # an IFB device, where the LANs share one qdisc


def _qdisc(scenario: HomeScenario, direction: str, interface: str) -> str:
    rate = round(1e6 * _SHARE_OF_RATE * scenario.nominal_mbps(direction))
    shaper = f"cake bandwidth {rate}bit besteffort {_KEYWORDS[direction]}"
    return f"tc qdisc add dev {interface} root {shaper}"


def _in_kernel(scenario: HomeScenario, lans: list[str], wan: str) -> list[str]:
    """The commands for the router. On the WAN, `nat` lets CAKE tell the hosts apart."""
    commands = [f"{_qdisc(scenario, UP, wan)} nat"]
    if len(lans) == 1:
        return [*commands, _qdisc(scenario, DOWN, lans[0])]
    commands += [f"ip link add {_DOWNLOADS} up type ifb", _qdisc(scenario, DOWN, _DOWNLOADS)]
    for lan in lans:
        redirect = f"u32 match u32 0 0 action mirred egress redirect dev {_DOWNLOADS}"
        commands += [f"tc qdisc add dev {lan} clsact", f"tc filter add dev {lan} egress {redirect}"]
    return commands


def _kernel_can(scenario: HomeScenario) -> bool:
    lans = sorted({f"lan{host.lan}" for host in scenario.hosts})
    bridges = (f"ip link add {lan} type bridge" for lan in lans)
    return accepts(*bridges, *_in_kernel(scenario, lans, "lo"))


def why_no_cake(scenario: HomeScenario) -> str | None:
    """None if CAKE can be tried."""
    return None if _kernel_can(scenario) else why_no_guest(scenario.ipv6)


@contextmanager
def _in_guest(home: Home) -> Iterator[None]:
    """The guest sits between the LANs and NAT, so that it sees the hosts' own addresses."""
    commands = [
        *(f"ip route add {home.plan.network(lan)} via {IN.routers_address}" for lan in home.lans),
        f"ip route add default via {OUT.routers_address}",
        _qdisc(home.scenario, DOWN, IN.interface),
        _qdisc(home.scenario, UP, OUT.interface),
    ]
    with through_guest(home.router, commands, home.scenario.seconds):
        IN.divert(home.router, *home.lans)
        OUT.divert(home.router, home.wan)
        # Each packet now crosses the router twice, and NAT must see only the outer crossing.
        inner = ", ".join([*home.lans, f'"{IN.routers_interface}"'])
        home.router.run(
            "nft add chain ip home arriving { type filter hook prerouting priority raw ; } ; "
            f"add rule ip home arriving iifname {{ {inner} }} notrack"
        )
        yield


@contextmanager
def shaping(home: Home) -> Iterator[None]:
    if _kernel_can(home.scenario):
        home.router.run(*_in_kernel(home.scenario, home.lans, home.wan))
        yield
    elif reason := why_no_guest(home.scenario.ipv6):
        raise FlowrttError(f"cannot run CAKE: {reason}")
    else:
        with _in_guest(home):
            yield
