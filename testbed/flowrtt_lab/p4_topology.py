"""The testbed in Mininet, with a BMv2 switch in the router's place."""

import shutil
from importlib.util import find_spec

from flowrtt.errors import FlowrttError
from flowrtt_lab.emulator import Emulator
from flowrtt_lab.namespace import Namespace
from flowrtt_lab.topology import Testbed, configure_tcp

_MACS = "02:00:00:00:00:0a", "02:00:00:00:00:0b"


class P4Testbed(Testbed):
    """`router` is the switch's namespace. Port 1 faces the senders, and 2 the receivers."""

    def watch_options(self, interface: str) -> list[str]:
        return ["--p4", self.switch.address]

    def _build(self) -> None:
        if not (find_spec("mininet") and find_spec("finsy") and shutil.which("mnexec")):
            raise FlowrttError(
                "this needs Mininet: apt install mininet, and pip install mininet finsy"
            )
        from mininet.net import Mininet

        from flowrtt_lab.mininet import P4Switch, TapLink

        with Namespace():  # without the privileges, Mininet would exit
            Mininet.inited = True  # or it would raise the whole machine's limits
        network = Mininet(switch=P4Switch, link=TapLink, controller=None, waitConnected=False)
        self._resources.callback(network.stop)
        sender, receiver = network.addHost("h1", ip=None), network.addHost("h2", ip=None)
        self.switch = network.addSwitch("s1", inNamespace=True)
        near = network.addLink(sender, self.switch, port2=1, addr1=_MACS[0])
        far = network.addLink(self.switch, receiver, port1=2, addr2=_MACS[1])
        self.senders, self.router, self.receivers = (
            self._resources.enter_context(Namespace(node.pid))
            for node in (sender, self.switch, receiver)
        )
        self.router.run("ip link set lo up")
        self.router.sysctl(
            {"ipv6/conf/s1-eth1/disable_ipv6": 1, "ipv6/conf/s1-eth2/disable_ipv6": 1}
        )
        addresses = self.scenario.sender, self.scenario.receiver
        for side, (host, name) in enumerate(
            ((self.senders, "h1-eth0"), (self.receivers, "h2-eth0"))
        ):
            configure_tcp(host, self.scenario)
            host.run(
                f"ip address add {addresses[side]} dev {name}" + " nodad" * self.scenario.ipv6,
                f"ip route add {addresses[1 - side]} dev {name}",
                f"ip neighbour add {addresses[1 - side]} lladdr {_MACS[1 - side]} dev {name}",
            )
        emulator = Emulator(self._wires(*near.taps, *far.taps), self.scenario.seed, self._capture)
        self.emulator = self._resources.enter_context(emulator)
        self.switch.start()
