"""The testbed: sender --- near link --- router --- far link --- receiver."""

import os
from contextlib import ExitStack
from pathlib import Path
from typing import Protocol, Self

from flowrtt_lab.emulator import Emulator, Wire
from flowrtt_lab.namespace import Namespace
from flowrtt_lab.scenario import Scenario
from flowrtt_lab.traffic import Traffic

NEAR, FAR = "near", "far"  # the router's interfaces

# One address everywhere and no ARP, so that any frame is welcome at any interface.
_MAC = "02:00:00:00:00:01"
_PREFIXES = {NEAR: ("192.0.2.", "2001:db8:1::"), FAR: ("198.51.100.", "2001:db8:2::")}
_BUFFERS = "4096 131072 67108864"


class TcpSettings(Protocol):
    @property
    def timestamps(self) -> bool: ...

    @property
    def ecn(self) -> bool: ...


def bring_up(namespace: Namespace, name: str, mtu: int = Scenario.mtu) -> None:
    """For one end of a link that joins just two interfaces."""
    namespace.run(f"ip link set {name} address {_MAC} arp off mtu {mtu} txqueuelen 10000 up")


def configure_interface(namespace: Namespace, name: str, side: str, host: int, mtu: int) -> None:
    """Host 1 on each side is the router, and host 2 has it as its gateway."""
    v4, v6 = _PREFIXES[side]
    bring_up(namespace, name, mtu)
    namespace.run(
        f"ip address add {v4}{host}/24 dev {name}",
        f"ip address add {v6}{host}/64 dev {name} nodad",
    )
    if host == 2:
        namespace.run(f"ip route add default via {v4}1", f"ip -6 route add default via {v6}1")


def configure_tcp(host: Namespace, scenario: TcpSettings) -> None:
    host.sysctl(
        {
            "ipv4/tcp_timestamps": int(scenario.timestamps),
            "ipv4/tcp_ecn": int(scenario.ecn),
            "ipv4/tcp_no_metrics_save": 1,
            "ipv4/tcp_rmem": _BUFFERS,
            "ipv4/tcp_wmem": _BUFFERS,
        }
    )


class Hosts:
    """The three namespaces, not yet joined."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self._resources = ExitStack()
        try:
            self._build()
        except BaseException:
            self._resources.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    def start_traffic(self) -> Traffic:
        return Traffic(self.scenario, self.senders, self.receivers)

    def watch_options(self, interface: str) -> list[str]:
        """For `flowrtt run` in the router."""
        return ["-i", interface]

    def _build(self) -> None:
        self.senders, self.router, self.receivers = (
            self._resources.enter_context(Namespace()) for _ in range(3)
        )
        self.router.sysctl({"ipv4/ip_forward": 1, "ipv6/conf/all/forwarding": 1})
        configure_tcp(self.senders, self.scenario)
        configure_tcp(self.receivers, self.scenario)


class VethTestbed(Hosts):
    """Joined by veth pairs, at the kernel's own speed. It ignores the scenario's links."""

    def add_veth(self, side: str) -> None:
        host = self.senders if side == NEAR else self.receivers
        self.router.run(f"ip link add {side} type veth peer name eth0 netns {host.path}")
        configure_interface(self.router, side, side, 1, self.scenario.mtu)
        configure_interface(host, "eth0", side, 2, self.scenario.mtu)

    def add_bypass(self) -> None:
        """The receiver's IPv4 packets then go straight to the sender."""
        self.receivers.run(
            f"ip link add bypass type veth peer name bypass netns {self.senders.path}"
        )
        for host in (self.receivers, self.senders):
            host.run(f"ip link set bypass address {_MAC} arp off up")
            host.sysctl({f"ipv4/conf/{name}/rp_filter": 0 for name in ("all", "bypass")})
        self.receivers.run(f"ip route add {_PREFIXES[NEAR][0]}2 dev bypass")

    def _build(self) -> None:
        super()._build()
        self.add_veth(NEAR)
        self.add_veth(FAR)


class Testbed(Hosts):
    """Joined by emulated links."""

    __test__ = False  # not for pytest to collect

    def __init__(self, scenario: Scenario, capture: Path | None = None) -> None:
        self._capture = capture
        super().__init__(scenario)
        self.emulator.hold()

    def start_traffic(self) -> Traffic:
        traffic = super().start_traffic()
        self.emulator.begin_at(traffic.monotonic_start)
        return traffic

    def _build(self) -> None:
        super()._build()
        taps = (
            self._tap(self.senders, "eth0", NEAR, 2),
            self._tap(self.router, NEAR, NEAR, 1),
            self._tap(self.router, FAR, FAR, 1),
            self._tap(self.receivers, "eth0", FAR, 2),
        )
        emulator = Emulator(self._wires(*taps), self.scenario.seed, self._capture)
        self.emulator = self._resources.enter_context(emulator)

    def _tap(self, namespace: Namespace, name: str, side: str, host: int) -> int:
        fd = namespace.open_tap(name)
        self._resources.callback(os.close, fd)
        configure_interface(namespace, name, side, host, self.scenario.mtu)
        return fd

    def _wires(self, sender: int, near: int, far: int, receiver: int) -> list[Wire]:
        scenario, flows = self.scenario, self.scenario.flows
        one_way = [flow.port for flow in flows if flow.one_way]
        return [
            Wire(sender, near, scenario.near, {flow.port: flow.near_extra_ms for flow in flows}),
            Wire(
                far,
                receiver,
                scenario.far,
                {flow.port: flow.far_extra_ms for flow in flows},
                one_way,
            ),
        ]
