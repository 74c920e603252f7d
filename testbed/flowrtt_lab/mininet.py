"""Mininet classes for your own topologies: a BMv2 switch, and a link with delay without netem.

Unlike the rest of flowrtt_lab, the two classes are a public interface.
"""

import itertools
import os
import shutil
import subprocess
import time
from collections.abc import Mapping
from typing import Any

from mininet.link import Link as MininetLink
from mininet.node import Switch

from flowrtt.dataplanes.p4.pipeline import find_tool
from flowrtt.errors import FlowrttError
from flowrtt_lab.emulator import Emulator, Wire
from flowrtt_lab.namespace import Namespace
from flowrtt_lab.scenario import Link

__all__ = ["EmulatedLink", "P4Switch"]

_START_TIMEOUT_S = 20
_THRIFT_OFFSET = -469  # so that the first switch has the usual 9559 and 9090


class P4Switch(Switch):  # type: ignore[misc]
    """A simple_switch_grpc that waits for `flowrtt run --p4 ADDRESS` to give it a program."""

    _ports = itertools.count(9559)

    def __init__(self, name: str, grpc_port: int | None = None, **options: Any) -> None:
        self._program = find_tool("simple_switch_grpc")
        super().__init__(name, **{"dpid": "1"} | options)
        self._grpc_port = grpc_port or next(self._ports)
        self.address = f"127.0.0.1:{self._grpc_port}"
        self._process: subprocess.Popen[str] | None = None

    def start(self, controllers: object = None) -> None:
        ports = {
            port: interface for port, interface in self.intfs.items() if interface.name != "lo"
        }
        command = ["setpriv", "--pdeathsig", "KILL", self._program, "--no-p4"]
        command += [f"--interface={port}@{interface}" for port, interface in ports.items()]
        if self._has_thrift():
            command.append(f"--thrift-port={self._grpc_port + _THRIFT_OFFSET}")
        with Namespace(self.pid) as namespace:
            for interface in ports.values():  # it forwards frames as they are
                if interface.link and not isinstance(interface.link, TapLink):
                    for end in (interface.link.intf1, interface.link.intf2):
                        end.cmd(f"ethtool -K {end} tx off tso off gso off")
            quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
            command += ["--", "--grpc-server-addr", self.address]
            self._process = namespace.popen(command, start_new_session=True, **quiet)
            self._wait_until_listening(namespace, self._process)

    def stop(self, deleteIntfs: bool = True) -> None:
        if self._process:
            self._process.kill()
            self._process.wait()
        super().stop(deleteIntfs)

    def limit_port(self, port: int, packets_per_s: int, queue_packets: int) -> None:
        """Makes a port a bottleneck. P4Runtime cannot, so this needs a BMv2 built with Thrift."""
        if not (self._has_thrift() and (cli := shutil.which("simple_switch_CLI"))):
            raise FlowrttError(
                "limiting a port needs simple_switch_CLI, and BMv2 built --with-thrift"
            )
        script = f"set_queue_rate {packets_per_s} {port}\nset_queue_depth {queue_packets} {port}\n"
        with Namespace(self.pid) as namespace, namespace.entered():
            command = [cli, f"--thrift-port={self._grpc_port + _THRIFT_OFFSET}"]
            run = subprocess.run(command, input=script, capture_output=True, text=True)
        if run.returncode or "Error" in run.stdout:
            raise FlowrttError(f"simple_switch_CLI failed: {run.stdout} {run.stderr}".strip())

    def _has_thrift(self) -> bool:
        return (
            b"--thrift-port"
            in subprocess.run([self._program, "--help"], capture_output=True).stdout
        )

    def _wait_until_listening(self, namespace: Namespace, process: "subprocess.Popen[str]") -> None:
        deadline = time.monotonic() + _START_TIMEOUT_S
        while process.poll() is None and time.monotonic() < deadline:
            with namespace.socket() as probe:
                if probe.connect_ex(("127.0.0.1", self._grpc_port)) == 0:
                    return
            time.sleep(0.05)
        raise FlowrttError(f"{self.name} did not start; is port {self._grpc_port} free?")


class TapLink(MininetLink):  # type: ignore[misc]
    """Two TAP devices, whose descriptors are `taps`, for an emulator to join."""

    def makeIntfPair(
        self, name1: str, name2: str, addr1: str, addr2: str, node1: Any, node2: Any, **_: object
    ) -> None:
        self.taps = []
        for name, address, node in ((name1, addr1, node1), (name2, addr2, node2)):
            with Namespace(node.pid) as namespace:
                self.taps.append(namespace.open_tap(name))
                namespace.run(
                    f"ip link set {name} txqueuelen 10000"
                    + (f" address {address}" if address else "")
                )

    def delete(self) -> None:
        super().delete()
        for fd in self.taps:
            os.close(fd)


class EmulatedLink(TapLink):
    """`path` has the keys of a scenario's link. Its rate and loss apply from node1 to node2."""

    def __init__(self, node1: Any, node2: Any, path: Mapping[str, Any], **options: Any) -> None:
        super().__init__(node1, node2, **options)
        self._emulator = Emulator([Wire(self.taps[0], self.taps[1], Link(**path))])

    def delete(self) -> None:
        self._emulator.__exit__()
        super().delete()
