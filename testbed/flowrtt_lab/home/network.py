"""Builds a home's namespaces, and joins them."""

import os
from contextlib import ExitStack, suppress
from typing import Self

from flowrtt_lab.emulator import Emulator, Wire
from flowrtt_lab.home.plan import LANS, WAN, Plan
from flowrtt_lab.home.scenario import DOWN, UP, HomeScenario, Host
from flowrtt_lab.home.traffic import HomeTraffic
from flowrtt_lab.home.wires import modem_wires, wifi_wire
from flowrtt_lab.namespace import Namespace
from flowrtt_lab.topology import bring_up, configure_tcp

_LARGEST_UNSCALED_WINDOW = 65_535
_USUAL_RECEIVE_BUFFER = 6 << 20


def link_options(plan: Plan) -> list[str]:
    """What `flowrtt run` must know about the home: its interfaces, prefixes and rates."""
    options = ["-i", *plan.lans, "--wan", WAN]
    for lan in plan.lans:
        options += ["--local", str(plan.network(lan))]
    for option, direction in (("--download", DOWN), ("--upload", UP)):
        options += [option, f"{plan.scenario.nominal_mbps(direction):g}M"]
    return options


class Home:
    """`router`, `servers` and each of `hosts`, by its name, are namespaces.

    The router's interfaces are `wan` and `lans`, which are bridges. The others each have eth0.
    """

    wan = WAN

    def __init__(self, scenario: HomeScenario) -> None:
        self.scenario, self.plan = scenario, Plan(scenario)
        self.lans, self.options = self.plan.lans, link_options(self.plan)
        self.addresses = {host.name: self.plan.host_address(host) for host in scenario.hosts}
        with ExitStack() as building:
            self._resources = building
            self.router, self.servers = self._namespace(), self._namespace()
            self.hosts = {host.name: self._namespace() for host in scenario.hosts}
            self._add_router()
            wires = self._add_modem()
            for number, host in enumerate(scenario.hosts):
                wires += self._add_host(host, port=f"port{number}")
            self.emulator = self._resources.enter_context(Emulator(wires, scenario.seed))
            self.emulator.hold()
            self._resources = building.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    def start_traffic(self) -> HomeTraffic:
        """Once for each home, since the traffic's end also stops the modem."""
        return HomeTraffic(self.plan, self.hosts, self.servers, self.emulator)

    def _namespace(self) -> Namespace:
        namespace = self._resources.enter_context(Namespace())
        # Addresses are usable at once, and an IPv4 home sends no IPv6 of its own accord.
        ipv6 = {"accept_dad": 0, "disable_ipv6": int(not self.scenario.ipv6)}
        namespace.sysctl({f"ipv6/conf/default/{name}": value for name, value in ipv6.items()})
        namespace.sysctl({f"ipv4/conf/{name}/rp_filter": 0 for name in ("all", "default")})
        return namespace

    def _tap(self, namespace: Namespace, name: str) -> int:
        fd = namespace.open_tap(name)
        self._resources.callback(os.close, fd)
        return fd

    def _add_router(self) -> None:
        self.router.sysctl({"ipv4/ip_forward": 1, "ipv6/conf/all/forwarding": 1})
        with suppress(FileNotFoundError):  # Only a kernel with br_netfilter has these.
            self.router.sysctl({f"bridge/bridge-nf-call-{v}tables": 0 for v in ("ip", "ip6")})
        for lan in self.lans:
            network = self.plan.network(lan)
            self.router.run(
                f"ip link add {lan} up type bridge mcast_snooping 0",
                f"ip address add {network[1]}/{network.prefixlen} dev {lan}",
            )
        if not self.scenario.ipv6:
            self.router.run(
                "nft add table ip home ; "
                "add chain ip home leaving { type nat hook postrouting priority srcnat ; } ; "
                f"add rule ip home leaving oifname {WAN} masquerade"
            )

    def _add_modem(self) -> list[Wire]:
        wan, servers = self._tap(self.router, WAN), self._tap(self.servers, "eth0")
        network = self.plan.network(WAN)
        bring_up(self.router, WAN)
        bring_up(self.servers, "eth0")
        self.router.run(
            f"ip address add {network[1]}/{network.prefixlen} dev {WAN}",
            f"ip route add default via {network[2]}",
        )
        addresses = map(self.plan.server_address, self.scenario.servers)
        self.servers.run(
            f"ip address add {network[2]}/{network.prefixlen} dev eth0",
            *(f"ip address add {address} dev lo" for address in addresses),
        )
        self._set_up_tcp(self.servers, str(network[1]), self.scenario.server_window_scale)
        return modem_wires(self.plan, wan, servers)

    def _add_host(self, host: Host, port: str) -> list[Wire]:
        """Joins it to that new port of its bridge. Only Wi-Fi needs a wire of the emulator's."""
        namespace, lan, wires = self.hosts[host.name], LANS[host.lan], []
        if host.wifi:
            taps = self._tap(self.router, port), self._tap(namespace, "eth0")
            wires.append(wifi_wire(host.wifi, *taps))
        else:
            self.router.run(f"ip link add {port} type veth peer name eth0 netns {namespace.path}")
            if not host.offloads:
                namespace.run("ethtool --offload eth0 tx off tso off gso off")
        network = self.plan.network(lan)
        self.router.run(f"ip link set {port} master {lan} up")
        namespace.run(
            "ip link set eth0 up",
            f"ip address add {self.addresses[host.name]}/{network.prefixlen} dev eth0",
        )
        self._set_up_tcp(namespace, str(network[1]), host.window_scale)
        return wires

    def _set_up_tcp(self, namespace: Namespace, gateway: str, window_scale: int) -> None:
        """Linux picks the scale that fits its largest buffer or the route's window, if less."""
        window = _LARGEST_UNSCALED_WINDOW << window_scale
        configure_tcp(namespace, self.scenario)
        namespace.sysctl({"ipv4/tcp_rmem": f"4096 131072 {max(window, _USUAL_RECEIVE_BUFFER)}"})
        namespace.run(f"ip route add default via {gateway} window {window}")
