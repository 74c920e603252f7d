"""What to run in a home. docs/testbed.md explains each key."""

import re
import tomllib
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from flowrtt.common.toml_file import read_toml
from flowrtt.errors import FlowrttError
from flowrtt_lab.keys import NO_KEY, RouteChanges, build, naming_file, number
from flowrtt_lab.rate_key import read_rate_key
from flowrtt_lab.rates import MAX_MBPS, Rates
from flowrtt_lab.scenario import MAX_FLOWS, MAX_QUIC_FLOWS, QUIC_CONTROLS, extra

DOWN, UP = DIRECTIONS = "down", "up"
MAX_HOSTS, MAX_SERVERS = 64, 250
_LONGEST_DELAY_MS = 5000
_HOME_KEYS = {"hosts", "download_mbps", "upload_mbps"}
_USUAL_RTT = extra(20)


@dataclass(frozen=True)
class Server:
    """The way to a server. Traffic with equal values here goes to the same address."""

    rtt_ms: RouteChanges = _USUAL_RTT
    distant_queue_ms: RouteChanges = ()  # delays only what the server sends
    server: str = ""  # a name, which tells apart servers that are otherwise alike

    @property
    def way(self) -> "Server":
        """These fields alone, without those of a subclass."""
        return Server(self.rtt_ms, self.distant_queue_ms, self.server)


@dataclass(frozen=True)
class Flow(Server):
    direction: str = DOWN
    cc: str = "cubic"  # or "udp", for a flow that ignores congestion
    quic: bool = False
    mbps: float = number(0, 0, 200)  # for udp
    start: float = number(0, 0, 3600)
    stop: float = number(0, 0, 3600)  # 0 is never
    count: int = number(1, 1, MAX_FLOWS)


@dataclass(frozen=True)
class Call(Server):
    bytes: int = number(200, 8, 1400)


@dataclass(frozen=True)
class Pages(Server):
    bytes: int = number(100_000, 1, 100_000_000)
    every_s: float = number(1, 0.02, 3600)


@dataclass(frozen=True)
class Medium:
    """What the access link or a host's Wi-Fi does to packets in both directions."""

    extra_ms: RouteChanges = ()
    jitter_ms: float = number(0, 0, 5000)
    slot_ms: float = number(0, 0, 1000)
    irregular: float = number(0, 0, 1)


@dataclass(frozen=True)
class Host:
    name: str = field(default="", metadata=NO_KEY)
    flows: tuple[Flow, ...] = ()
    call: Call | None = None
    pages: Pages | None = None
    wifi: Medium | None = None
    window_scale: int = number(7, 0, 14)
    offloads: bool = False
    lan: int = number(1, 1, 2)


@dataclass(frozen=True)
class HomeScenario:
    hosts: tuple[Host, ...]
    download_mbps: Rates
    upload_mbps: Rates
    nominal_download_mbps: float = number(0, 0, MAX_MBPS)  # 0 is the mean
    nominal_upload_mbps: float = number(0, 0, MAX_MBPS)
    buffer_ms: float = number(200, 1, 10_000)
    access: Medium = Medium()
    seconds: float = number(30, 1, 3600)
    ecn: bool = False
    timestamps: bool = True
    ipv6: bool = False
    server_window_scale: int = number(7, 0, 14)
    seed: int = number(1, 0, 2**31 - 1)

    def rates(self, direction: str) -> Rates:
        return self.download_mbps if direction == DOWN else self.upload_mbps

    def nominal_mbps(self, direction: str) -> float:
        """The rate that the contenders are told, and that the modem's buffer is sized for."""
        given = self.nominal_download_mbps if direction == DOWN else self.nominal_upload_mbps
        return given or self.rates(direction).mean_mbps(0, self.seconds)

    @property
    def servers(self) -> list[Server]:
        used = (one for host in self.hosts for one in (*host.flows, host.call, host.pages) if one)
        return list(dict.fromkeys(one.way for one in used))


def _check_delays(part: Server | Medium, where: str) -> None:
    for key, value in vars(part).items():
        if isinstance(value, tuple) and any(ms > _LONGEST_DELAY_MS for _, ms in value):
            raise FlowrttError(f"{where}.{key} must be at most {_LONGEST_DELAY_MS} ms")
    if isinstance(part, Server) and (not part.rtt_ms or part.rtt_ms[0][0]):
        raise FlowrttError(f"{where}.rtt_ms must begin at second 0, as in [[0, 20], [10, 80]]")


def _flow(table: object, where: str) -> Flow:
    flow = build(Flow, table, f"{where}.")
    _check_delays(flow, where)
    if flow.direction not in DIRECTIONS:
        raise FlowrttError(f'{where}.direction must be "{DOWN}" or "{UP}"')
    if flow.cc == "quic":
        raise FlowrttError(f"{where}.cc is a congestion control; for QUIC, set quic = true")
    if flow.quic and flow.cc not in (controls := QUIC_CONTROLS["ngtcp2"]):
        raise FlowrttError(f"{where}.cc must be one that ngtcp2 has: {', '.join(controls)}")
    if (flow.cc == "udp") != bool(flow.mbps):
        raise FlowrttError(f'{where}.mbps and cc = "udp" go together; set both or neither')
    if 0 < flow.stop <= flow.start:
        raise FlowrttError(f"{where}.stop must be after its start")
    return flow


def _host(name: str, table: object) -> Host:
    where = f"hosts.{name}"
    if not re.fullmatch(r"[\w-]{1,32}", name):
        raise FlowrttError(f"name the host {name!r} with up to 32 letters, digits and dashes")
    if not isinstance(table, dict):
        raise FlowrttError(f"{where} must be a table")
    if not isinstance(listed := table.pop("flows", []), list):
        raise FlowrttError(f"{where}.flows must be a list of tables, as in [{{ rtt_ms = 30 }}]")
    parts: dict[str, Any] = {}
    for key, kind in (("call", Call), ("pages", Pages), ("wifi", Medium)):
        if key in table:
            parts[key] = build(kind, table.pop(key), f"{where}.{key}.")
            _check_delays(parts[key], f"{where}.{key}")
    flows = tuple(_flow(flow, f"{where}.flows[{n}]") for n, flow in enumerate(listed))
    host = build(Host, table, f"{where}.", name=name, flows=flows, **parts)
    if host.wifi and host.offloads:
        raise FlowrttError(f"{where}.wifi carries no super-packets; leave out offloads")
    return host


def _check_traffic(scenario: HomeScenario) -> None:
    flows = [flow for host in scenario.hosts for flow in host.flows]
    for what, amount, most in (
        ("flows", sum(flow.count for flow in flows), MAX_FLOWS),
        ("QUIC flows", sum(flow.count for flow in flows if flow.quic), MAX_QUIC_FLOWS),
        ("different servers", len(scenario.servers), MAX_SERVERS),
    ):
        if amount > most:
            raise FlowrttError(f"a home can have at most {most} {what}, and this one has {amount}")


def is_home(table: dict[str, Any]) -> bool:
    return bool(_HOME_KEYS & table.keys())


def home_from(table: dict[str, Any], folder: Path) -> HomeScenario:
    """The names of rate files count from `folder`."""
    tables = table.pop("hosts", None)
    given = {key: table.pop(key, None) for key in ("download_mbps", "upload_mbps")}
    access = build(Medium, table.pop("access", {}), "access.")
    _check_delays(access, "access")
    # A misspelt key is named first, since it explains why another is missing.
    scenario = build(HomeScenario, table, "", hosts=(), access=access, **given)
    if not isinstance(tables, dict) or not 0 < len(tables) <= MAX_HOSTS:
        raise FlowrttError(f"a home needs from 1 to {MAX_HOSTS} tables such as [hosts.laptop]")
    download, upload = (read_rate_key(k, v, scenario.seconds, folder) for k, v in given.items())
    hosts = tuple(_host(name, host) for name, host in tables.items())
    scenario = replace(scenario, hosts=hosts, download_mbps=download, upload_mbps=upload)
    _check_traffic(scenario)
    return scenario


def load_home(path: str | Path) -> HomeScenario:
    table = read_toml(path)
    with naming_file(path):
        return home_from(table, Path(path).parent)


def parse_home(toml: str) -> HomeScenario:
    """For a scenario that a program holds as text."""
    return home_from(tomllib.loads(toml), Path())
