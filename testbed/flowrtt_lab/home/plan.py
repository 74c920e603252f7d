"""The interfaces, addresses and ports of a home."""

import socket
from dataclasses import dataclass
from ipaddress import IPv4Network, IPv6Network, ip_network
from itertools import count

from flowrtt_lab.home.scenario import Flow, HomeScenario, Host, Server
from flowrtt_lab.scenario import FIRST_PORT, QUIC_SERVER_PORTS

WAN = "wan"
LANS = {1: "lan", 2: "lan2"}
# Each host's call and pages have a port of their own at the server, counted from these.
_FIRST_CALL_PORT, _FIRST_PAGE_PORT = 3478, 8000
_FIRST_HOST = 10
_SERVERS = "servers"
_NETWORKS = {
    LANS[1]: ("192.168.1.0/24", "2001:db8:1::/64"),
    LANS[2]: ("192.168.2.0/24", "2001:db8:2::/64"),
    WAN: ("203.0.113.128/30", "2001:db8:f::/64"),
    _SERVERS: ("198.51.100.0/24", "2001:db8:100::/64"),
}
Address = tuple[str, int]


@dataclass(frozen=True)
class Connection:
    """One of the connections that a flow's `count` asks for."""

    name: str  # its host's name and its number there, such as laptop.0
    host: Host
    flow: Flow
    server: Address


class Plan:
    def __init__(self, scenario: HomeScenario) -> None:
        self.scenario = scenario
        self.family = socket.AF_INET6 if scenario.ipv6 else socket.AF_INET
        self.lans = sorted({LANS[host.lan] for host in scenario.hosts})
        self.server_numbers = {way: n for n, way in enumerate(scenario.servers, 1)}
        tcp_and_udp_ports, quic_ports = count(FIRST_PORT), iter(QUIC_SERVER_PORTS)
        self.connections: list[Connection] = []
        for host in scenario.hosts:
            for n, flow in enumerate(f for f in host.flows for _ in range(f.count)):
                port = next(quic_ports if flow.quic else tcp_and_udp_ports)
                server = self.server_address(flow), port
                self.connections.append(Connection(f"{host.name}.{n}", host, flow, server))

    def network(self, name: str) -> IPv4Network | IPv6Network:
        """Of one of the router's interfaces. The router has its first address."""
        return ip_network(_NETWORKS[name][self.scenario.ipv6])

    def host_address(self, host: Host) -> str:
        return str(self.network(LANS[host.lan])[_FIRST_HOST + self.scenario.hosts.index(host)])

    def server_address(self, server: Server) -> str:
        """Its last byte is the server's number, by which the emulator knows its delay."""
        return str(self.network(_SERVERS)[self.server_numbers[server.way]])

    def call_server(self, host: Host) -> Address:
        assert host.call
        return self.server_address(host.call), _FIRST_CALL_PORT + self.scenario.hosts.index(host)

    def page_server(self, host: Host) -> Address:
        assert host.pages
        return self.server_address(host.pages), _FIRST_PAGE_PORT + self.scenario.hosts.index(host)
