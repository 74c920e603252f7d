"""What to run in the testbed. docs/testbed.md explains each key."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from flowrtt.common.toml_file import read_toml
from flowrtt.errors import FlowrttError
from flowrtt_lab.keys import NO_KEY, build, naming_file, number
from flowrtt_lab.keys import RouteChanges as RouteChanges
from flowrtt_lab.rate_key import read_rate_key
from flowrtt_lab.rates import Rates

FIRST_PORT = 5001
MAX_FLOWS, MAX_QUIC_FLOWS = 1000, 32  # each QUIC flow takes two processes
QUIC_CONTROLS = {"aioquic": ("reno", "cubic"), "ngtcp2": ("reno", "cubic", "bbr", "bbr2")}
QUIC_SERVER_PORTS = range(443, 443 + MAX_QUIC_FLOWS)


@dataclass(frozen=True)
class Link:
    rtt_ms: float = number(0, 0, 5000)
    jitter_ms: float = number(0, 0, 5000)
    mbps: float = number(0, 0, 100_000)  # 0 is unlimited
    queue_ms: float = number(100, 0, 10_000)
    loss: float = number(0, 0, 0.5)
    loss_burst: float = number(1, 1, 1000)
    ack_loss: float = number(0, 0, 0.5)
    reorder: float = number(0, 0, 1)
    reorder_ms: float = number(5, 0, 5000)
    mark_ms: float = number(0, 0, 10_000)
    slot_ms: float = number(0, 0, 1000)
    thins_acks: bool = False
    pause_ms: float = number(0, 0, 10_000)
    pause_every_ms: float = number(1000, 1, 600_000)
    irregular: float = number(0, 0, 1)
    swing: float = number(0, 0, 0.95)
    swing_every_ms: float = number(500, 1, 600_000)
    fade: float = number(1, 1, 1000)
    rates: Rates | None = field(default=None, metadata=NO_KEY)  # `mbps` is then their mean


@dataclass(frozen=True)
class Sender:
    cc: str = "cubic"  # or "udp", for a flow that ignores congestion
    port: int = number(0, 0, 32_767)  # the receiver's, which names the flow; 0 picks one
    start: float = number(0, 0, 3600)
    near_extra_ms: RouteChanges = ()
    far_extra_ms: RouteChanges = ()
    rcvbuf: int = number(0, 0, 1 << 30)
    one_way: bool = False
    mbps: float = number(0, 0, 1000)  # for udp
    burst_bytes: int = number(0, 0, 1 << 30)  # with every_s: on and off, like video
    every_s: float = number(1, 0.001, 3600)
    reconnect: bool = False  # each burst is a connection of its own
    burst_spread: float = number(1, 1, 1e6)
    irregular: float = number(0, 0, 1)
    asks: bool = False  # the receiver connects, and asks for each burst
    think_ms: float = number(0, 0, 60_000)
    greetings: int = number(0, 0, 100)
    quiet_s: float = number(0, 0, 3600)
    pace_mbps: float = number(0, 0, 10_000)
    quic: str = ""  # the sender's stack; without one the flow is TCP
    acks_every: int = number(2, 1, 100)  # packets, for ngtcp2's client
    stop: float = number(0, 0, 3600)  # the second at which it ends; 0 is never


@dataclass(frozen=True)
class Disguise:
    """How a recording's capture differs from what two plain Linux hosts show."""

    sender_tick_ms: float = number(1, 0.001, 100)
    receiver_tick_ms: float = number(1, 0.001, 100)
    drift_ppm: float = number(0, -10_000, 10_000)
    offload_us: float = number(0, 0, 10_000)
    strips_timestamps: bool = False


@dataclass(frozen=True)
class Scenario:
    flows: tuple[Sender, ...]
    near: Link = Link()
    far: Link = Link()
    seconds: float = number(30, 0.1, 3600)
    group: str = "custom"
    ipv6: bool = False
    timestamps: bool = True
    ecn: bool = False
    mtu: int = number(1500, 1280, 9000)
    seed: int = number(1, 0, 2**31 - 1)
    disguise: Disguise = Disguise()

    def __post_init__(self) -> None:
        taken = {flow.port for flow in self.flows}
        free = (port for port in range(FIRST_PORT, 32_768) if port not in taken)
        flows = tuple(replace(flow, port=flow.port or next(free)) for flow in self.flows)
        object.__setattr__(self, "flows", flows)

    def server_port(self, flow: Sender) -> int:
        """Of a QUIC flow, each of which has a server of its own."""
        return QUIC_SERVER_PORTS[[other for other in self.flows if other.quic].index(flow)]

    @property
    def sender(self) -> str:
        return "2001:db8:1::2" if self.ipv6 else "192.0.2.2"

    @property
    def receiver(self) -> str:
        return "2001:db8:2::2" if self.ipv6 else "198.51.100.2"


def extra(ms: float) -> RouteChanges:
    return ((0, ms),)


def _check_quic(sender: Sender, where: str) -> None:
    if sender.quic not in QUIC_CONTROLS:
        raise FlowrttError(f"{where}.quic must be one of {', '.join(QUIC_CONTROLS)}")
    if sender.cc not in (controls := QUIC_CONTROLS[sender.quic]):
        raise FlowrttError(f"{where}.cc must be one that {sender.quic} has: {', '.join(controls)}")
    if sender.rcvbuf or sender.reconnect or sender.greetings or sender.pace_mbps:
        raise FlowrttError(f"{where} is QUIC; leave out rcvbuf, reconnect, greetings and pace_mbps")
    if sender.quic == "ngtcp2" and sender.think_ms:
        raise FlowrttError(f"{where}.think_ms needs aioquic; ngtcp2's server answers at once")
    if 0 < sender.port < 1024:
        raise FlowrttError(f"{where}.port is a QUIC client's; choose one from 1024")


def _senders(tables: object) -> tuple[Sender, ...]:
    if not isinstance(tables, list) or not 0 < len(tables) <= MAX_FLOWS:
        raise FlowrttError(f"a scenario needs from 1 to {MAX_FLOWS} [[flows]] tables")
    senders = tuple(build(Sender, table, f"flows[{n}].") for n, table in enumerate(tables))
    ports = [sender.port for sender in senders if sender.port]
    if sum(bool(sender.quic) for sender in senders) > MAX_QUIC_FLOWS:
        raise FlowrttError(f"a scenario can have at most {MAX_QUIC_FLOWS} QUIC flows")
    for n, sender in enumerate(senders):
        if sender.quic:
            _check_quic(sender, f"flows[{n}]")
        if ports.count(sender.port) > 1:
            raise FlowrttError(f"flows[{n}].port is used twice; give each flow its own")
        if (sender.cc == "udp") != bool(sender.mbps):
            raise FlowrttError(f'flows[{n}].mbps and cc = "udp" go together; set both or neither')
        if sender.reconnect and not sender.burst_bytes:
            raise FlowrttError(f"flows[{n}].reconnect needs burst_bytes, the size of a transfer")
        if sender.cc == "udp" and (sender.asks or sender.greetings or sender.pace_mbps):
            raise FlowrttError(f"flows[{n}] is UDP; leave out asks, greetings and pace_mbps")
        if sender.stop and (sender.stop <= sender.start or sender.quic or sender.reconnect):
            raise FlowrttError(
                f"flows[{n}].stop must be after its start, and not with quic or reconnect"
            )
        if sender.reconnect and (sender.asks or sender.greetings):
            raise FlowrttError(f"flows[{n}].reconnect goes with neither asks nor greetings")
    return senders


def _link(table: object, name: str, seconds: float, folder: Path) -> Link:
    if not isinstance(table, dict) or not isinstance(table.get("mbps"), str | list | dict):
        return build(Link, table, f"{name}.")
    rates = read_rate_key(f"{name}.mbps", table.pop("mbps"), seconds, folder)
    link = build(Link, table, f"{name}.", mbps=rates.mean_mbps(0, seconds), rates=rates)
    if link.swing or link.fade > 1:
        raise FlowrttError(f"{name}.mbps varies already; leave out swing and fade")
    return link


def scenario_from(table: dict[str, Any], folder: Path) -> Scenario:
    """The names of rate files count from `folder`."""
    flows = _senders(table.pop("flows", None))
    links = {name: table.pop(name, {}) for name in ("near", "far")}
    disguise = build(Disguise, table.pop("disguise", {}), "disguise.")
    scenario = build(Scenario, table, "", flows=flows, disguise=disguise)
    near, far = (_link(link, name, scenario.seconds, folder) for name, link in links.items())
    return replace(scenario, near=near, far=far)


def load_scenario(path: str | Path) -> Scenario:
    table = read_toml(path)
    with naming_file(path):
        if "hosts" in table:
            raise FlowrttError("it has hosts, so it is a home; run it with flowrtt-lab experiment")
        return scenario_from(table, Path(path).parent)
