"""What the people in a home got from a trial."""

import numpy as np

from flowrtt_lab.emulator import QUEUE_FULL, PacketLog
from flowrtt_lab.history import Floats, LinkHistory, percentiles, warm_up_s
from flowrtt_lab.home.load import pages_name
from flowrtt_lab.home.plan import Plan
from flowrtt_lab.home.scenario import DIRECTIONS, DOWN, UP, HomeScenario
from flowrtt_lab.home.traffic import HomeTrial
from flowrtt_lab.home.wires import ACCESS_LINKS, delay_at

_MTU, _ETHERNET_HEADER = 1500, 14


def _payload_share(scenario: HomeScenario) -> float:
    """Of a full TCP segment's frame."""
    headers = (40 if scenario.ipv6 else 20) + (32 if scenario.timestamps else 20)
    return (_MTU - headers) / (_MTU + _ETHERNET_HEADER)


def _sent(trial: HomeTrial, direction: str) -> tuple[PacketLog, Floats]:
    """The packets that the access link sent, and the second at which each one's turn came."""
    log = trial.log
    sent = log[(log["link"] == ACCESS_LINKS[direction]) & (log["fate"] < QUEUE_FULL)]
    return sent, (sent["time_ns"] + sent["queue_ns"]) / 1e9


def link_history(scenario: HomeScenario, trial: HomeTrial, direction: str) -> LinkHistory:
    sent, times = _sent(trial, direction)
    lengths = sent["length"].astype(float)
    return LinkHistory(scenario.rates(direction), times, lengths, sent["queue_ns"] / 1e6)


def mbps_over_time(
    scenario: HomeScenario, trial: HomeTrial, direction: str, edges: Floats
) -> dict[str, Floats]:
    """The payload that arrived between each two edges, for each connection and host's pages."""

    def counted(name: str) -> Floats:
        return np.diff(np.interp(edges, trial.received.seconds, trial.received.bytes[name]))

    def logged(port: int) -> Floats:
        sent, times = _sent(trial, UP)
        own = sent["port"] == port
        return np.histogram(times[own], edges, weights=sent["payload"][own].astype(float))[0]

    sizes = {
        c.name: logged(c.server[1]) if c.flow.quic and direction == UP else counted(c.name)
        for c in Plan(scenario).connections
        if c.flow.direction == direction
    }
    if direction == DOWN:
        sizes |= {name: counted(name) for name in map(pages_name, trial.received.pages)}
    return {name: 8e-6 * size / np.diff(edges) for name, size in sizes.items()}


def by_host(rates: dict[str, Floats]) -> dict[str, Floats]:
    """The sums of what `mbps_over_time` gives."""
    sums: dict[str, Floats] = {}
    for name, mbps in rates.items():
        host = name.partition(".")[0]
        sums[host] = sums.get(host, 0) + mbps
    return sums


def call_delays(scenario: HomeScenario, trial: HomeTrial) -> tuple[Floats, Floats]:
    """When each datagram of any call was sent, and the ms added to its round trip, or else NaN."""
    times, added = [np.empty(0)], [np.empty(0)]
    for host in scenario.hosts:
        if not host.call:
            continue
        echoes = trial.calls[host.name]
        sent, up_ms, down_ms = np.array([(e.second, e.up_ms, e.down_ms) for e in echoes]).T
        routes = host.call.rtt_ms, scenario.access.extra_ms, host.wifi.extra_ms if host.wifi else ()
        echoed = sent + np.nan_to_num(up_ms) / 1000
        base_ms = sum(delay_at(route, at) / 2 for route in routes for at in (sent, echoed))
        times.append(sent)
        added.append(up_ms + down_ms - base_ms)
    return np.concatenate(times), np.concatenate(added)


def _span(scenario: HomeScenario, start: float | None, end: float | None) -> tuple[float, float]:
    return warm_up_s(scenario.seconds) if start is None else start, end or scenario.seconds


def flow_mbps(
    scenario: HomeScenario, trial: HomeTrial, start: float | None = None, end: float | None = None
) -> dict[str, float]:
    """Each connection's payload, by names such as `laptop.0`; by default after the warm-up."""
    edges = np.array(_span(scenario, start, end), float)
    return {
        name: float(mbps[0])
        for direction in DIRECTIONS
        for name, mbps in mbps_over_time(scenario, trial, direction, edges).items()
    }


def _link_figures(
    scenario: HomeScenario, trial: HomeTrial, direction: str, start: float, end: float
) -> dict[str, float]:
    rates = by_host(mbps_over_time(scenario, trial, direction, np.array([start, end], float)))
    total = sum(float(mbps[0]) for mbps in rates.values())
    possible = _payload_share(scenario) * scenario.rates(direction).mean_mbps(start, end)
    history = link_history(scenario, trial, direction)
    waits = history.queue_ms[(start <= history.times) & (history.times < end)]
    figures = {
        "use": 100 * total / possible if rates and possible else np.nan,
        "mbps": total if rates else np.nan,
        **{f"share_{h}": 100 * float(r[0]) / total if total else np.nan for h, r in rates.items()},
        **dict(zip(("queue_p50", "queue_p95"), percentiles(waits, 50, 95), strict=True)),
        **(history.settling(scenario.seconds) if rates else {}),
    }
    return {f"{direction}_{name}": value for name, value in figures.items()}


def measure(
    scenario: HomeScenario, trial: HomeTrial, start: float | None = None, end: float | None = None
) -> dict[str, float]:
    """By default after the warm-up. NaN stands for a figure that the scenario cannot give."""
    start, end = _span(scenario, start, end)
    sent, added_ms = call_delays(scenario, trial)
    added_ms = added_ms[(start <= sent) & (sent < end)]
    heard = added_ms[~np.isnan(added_ms)]
    is_silent = added_ms.size and not heard.size
    median_ms, p95_ms = (np.inf, np.inf) if is_silent else percentiles(heard, 50, 95)
    loads = (load for loads in trial.received.pages.values() for load in loads)
    page_ms = [load.ms for load in loads if start <= load.second < end]
    return {
        **_link_figures(scenario, trial, DOWN, start, end),
        **_link_figures(scenario, trial, UP, start, end),
        "call_p50": median_ms,
        "call_p95": p95_ms,
        "call_loss": 100 * (1 - heard.size / added_ms.size) if added_ms.size else np.nan,
        "page_ms": float(np.median(page_ms)) if page_ms else np.nan,
    }
