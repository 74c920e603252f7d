"""How a worker process opens sockets in a home's namespaces."""

import socket
from collections.abc import Mapping
from dataclasses import dataclass

from flowrtt_lab.home.plan import Address, Plan
from flowrtt_lab.home.scenario import Host
from flowrtt_lab.namespace import Namespace
from flowrtt_lab.traffic import RESET_ON_CLOSE, set_congestion_control

UDP = "udp"


@dataclass(frozen=True)
class Places:
    """The paths of the namespaces. `cc` is a congestion control for TCP, or else `UDP`."""

    plan: Plan
    hosts: Mapping[str, str]
    servers: str

    def host_socket(self, host: Host, cc: str) -> socket.socket:
        return self._socket(self.hosts[host.name], cc)

    def server_socket(self, address: Address, cc: str) -> socket.socket:
        """It is bound and, for TCP, listening. Its connections inherit its options."""
        server = self._socket(self.servers, cc)
        server.bind(address)
        if cc != UDP:
            server.listen()
        return server

    def _socket(self, path: str, cc: str) -> socket.socket:
        kind = socket.SOCK_DGRAM if cc == UDP else socket.SOCK_STREAM
        with Namespace(path=path) as namespace:
            opened = namespace.socket(self.plan.family, kind)
        opened.setblocking(False)
        if cc != UDP:
            set_congestion_control(opened, cc)
        return opened


def reset_on_close(connection: socket.socket) -> None:
    """So that what is left in its buffer is not sent after the flow's end."""
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, RESET_ON_CLOSE)
