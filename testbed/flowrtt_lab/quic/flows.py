"""Starts the processes of a scenario's QUIC flows, and gathers the senders' own RTT."""

import json
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import asdict
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from flowrtt.errors import FlowrttError
from flowrtt_lab.namespace import Namespace
from flowrtt_lab.quic import ngtcp2
from flowrtt_lab.quic.common import SendersView
from flowrtt_lab.quic.processes import ENDS_WITH_US, POLL_S, await_port, last_words, make_keys
from flowrtt_lab.scenario import Scenario, Sender


class QuicFlow:
    """`report` takes each of the sender's views: at once, or for ngtcp2 at the end."""

    _choosing_port = threading.Lock()

    def __init__(
        self,
        scenario: Scenario,
        flow: Sender,
        hosts: tuple[Namespace, Namespace],
        report: Callable[[SendersView], None],
    ) -> None:
        self._scenario, self._flow, self._report = scenario, flow, report
        self._senders, self._receivers = hosts
        self._server = scenario.sender, scenario.server_port(flow)
        self._processes: list[subprocess.Popen[str]] = []
        self._aioquic_hosts: list[subprocess.Popen[str]] = []
        self._ngtcp2_client: list[str] = []
        with ExitStack() as resources:
            self._folder = Path(resources.enter_context(tempfile.TemporaryDirectory()))
            resources.callback(self._end_processes)
            self._prepare()
            self._resources = resources.pop_all()

    def close(self) -> None:
        with self._resources:
            self._end_processes()
            if any(process.returncode > 0 for process in self._processes):
                raise self._failure()

    def run(self, start: float, wait: Callable[[float | None], bool]) -> None:
        """From that monotonic time until the scenario is over. `wait` is that of `Traffic`."""
        for host in self._aioquic_hosts:
            print(start, file=host.stdin, flush=True)
        if self._flow.quic == "aioquic":
            for line in self._aioquic_hosts[0].stdout or ():
                self._report(SendersView(*json.loads(line)))
            return
        if self._ngtcp2_client and wait(self._flow.start):
            self._start_ngtcp2_client()
        while not (logs := list(self._folder.glob("*qlog"))):
            if not wait(time.monotonic() - start + POLL_S):
                return
        first_packet = time.time()
        wait(None)
        self._end_processes()
        for view in ngtcp2.read_qlog(logs[0], first_packet):
            self._report(view)

    def stop(self) -> None:
        for process in self._processes:
            process.kill()

    def _failure(self) -> FlowrttError:
        reason = last_words(self._folder / "errors")
        return FlowrttError(f"the QUIC flow of port {self._flow.port} failed: {reason}")

    def _prepare(self) -> None:
        flow = self._flow
        key, certificate = make_keys(self._senders, self._folder)
        if flow.quic == "aioquic":
            self._start_aioquic(self._senders, self._server, key=key, certificate=certificate)
        else:
            command = ngtcp2.server_command(flow.cc, self._server, self._folder, (key, certificate))
            if not await_port(self._start(self._senders, command), self._server[1]):
                raise self._failure()
        if flow.quic == "ngtcp2" and not flow.burst_bytes:
            self._ngtcp2_client = ngtcp2.client_command(
                self._server, {"ack-thresh": flow.acks_every}
            )
        else:  # ngtcp2's client cannot ask again and again
            own = self._scenario.receiver, flow.port
            self._start_aioquic(self._receivers, own, server=self._server)
        for host in self._aioquic_hosts:
            if not host.stdout or host.stdout.readline() != "ready\n":
                raise self._failure()

    def _start(
        self, host: Namespace, command: list[str], **options: Any
    ) -> "subprocess.Popen[str]":
        # In a session of its own, since Ctrl-C is ours to handle.
        with (self._folder / "errors").open("a") as errors:
            process = host.popen(
                [*ENDS_WITH_US, *command], start_new_session=True, stderr=errors, **options
            )
        self._processes.append(process)
        return process

    def _start_aioquic(self, host: Namespace, address: tuple[str, int], **job: object) -> None:
        if not find_spec("aioquic"):
            raise FlowrttError("this scenario needs aioquic; install it with: pip install aioquic")
        family = socket.AF_INET6 if self._scenario.ipv6 else socket.AF_INET
        with host.socket(family, socket.SOCK_DGRAM) as wire:
            wire.bind(address)
            job |= {"socket": wire.fileno(), "flow": asdict(self._flow)}
            job |= {"seed": self._scenario.seed, "seconds": self._scenario.seconds}
            command = [sys.executable, "-m", "flowrtt_lab.quic.aioquic_host", json.dumps(job)]
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
            self._aioquic_hosts.append(
                self._start(host, command, pass_fds=[wire.fileno()], **pipes)
            )

    def _start_ngtcp2_client(self) -> None:
        """It cannot be told its port, which names the flow. So it is left no other to choose."""
        port = self._flow.port
        with self._choosing_port:
            self._receivers.sysctl({"ipv4/ip_local_port_range": f"{port} {port}"})
            await_port(self._start(self._receivers, self._ngtcp2_client), port)
            self._receivers.sysctl({"ipv4/ip_local_port_range": "32768 60999"})

    def _end_processes(self) -> None:
        self.stop()
        for process in self._processes:
            with suppress(BrokenPipeError), process:
                pass
