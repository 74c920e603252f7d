"""The emulator's links for a home: the modem's two directions, the Internet, and Wi-Fi."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from flowrtt_lab.emulator import NO_DEVICE, Logging, Naming, Wire
from flowrtt_lab.home.plan import Plan
from flowrtt_lab.home.scenario import DOWN, UP, HomeScenario, Medium, Server
from flowrtt_lab.keys import RouteChanges
from flowrtt_lab.scenario import Link

ACCESS_LINKS = {DOWN: 1, UP: 2}  # their places in `modem_wires`, and so their numbers in the log


def delay_at(changes: RouteChanges, seconds: ArrayLike) -> NDArray[np.float64]:
    """The milliseconds that are in force at each of those times."""
    starts, values = np.array([(-np.inf, 0), *changes]).T
    return np.asarray(values[np.searchsorted(starts, seconds, side="right") - 1])


def _route_from(server: Server) -> RouteChanges:
    """A wire delays by half of its RTT, so a queue in this one direction counts twice."""
    seconds = sorted({second for second, _ in server.rtt_ms + server.distant_queue_ms})
    rtts = delay_at(server.rtt_ms, seconds) + 2 * delay_at(server.distant_queue_ms, seconds)
    return tuple(zip(seconds, rtts.tolist(), strict=True))


def _over(medium: Medium, sender_side: int, receiver_side: int) -> Wire:
    link = Link(jitter_ms=medium.jitter_ms, slot_ms=medium.slot_ms, irregular=medium.irregular)
    return Wire(sender_side, receiver_side, link, {0: medium.extra_ms}, naming=Naming.ALL_AS_ONE)


def _access(scenario: HomeScenario, direction: str, sender_side: int, receiver_side: int) -> Wire:
    wire = _over(scenario.access, sender_side, receiver_side)
    link = replace(
        wire.link,
        mbps=scenario.nominal_mbps(direction),
        rates=scenario.rates(direction),
        queue_ms=scenario.buffer_ms,
    )
    return wire._replace(link=link, forward_only=True, logging=Logging.ALL)


def modem_wires(plan: Plan, wan: int, servers: int) -> list[Wire]:
    """From the servers' TAP to the router's, and back.

    The servers' delays lie beyond the access link, so that the router sees that link's own pace.
    """
    from_servers = {n: _route_from(server) for server, n in plan.server_numbers.items()}
    to_servers = {n: server.rtt_ms for server, n in plan.server_numbers.items()}
    internet = Wire(NO_DEVICE, NO_DEVICE, Link(), forward_only=True, logging=Logging.NOTHING)
    return [
        internet._replace(sender_side=servers, routes=from_servers, naming=Naming.SOURCE_ADDRESS),
        _access(plan.scenario, DOWN, NO_DEVICE, wan),
        _access(plan.scenario, UP, wan, NO_DEVICE),
        internet._replace(
            receiver_side=servers, routes=to_servers, naming=Naming.DESTINATION_ADDRESS
        ),
    ]


def wifi_wire(wifi: Medium, router: int, host: int) -> Wire:
    return _over(wifi, router, host)._replace(logging=Logging.NOTHING)
