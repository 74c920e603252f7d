"""A bulk QUIC flow between ngtcp2's client in the home and its server."""

import asyncio
import fcntl
import os
import subprocess
from contextlib import ExitStack, suppress
from pathlib import Path

from flowrtt.errors import FlowrttError
from flowrtt_lab.home.plan import Connection
from flowrtt_lab.home.scenario import DOWN
from flowrtt_lab.home.sockets import Places
from flowrtt_lab.home.worker import Clock
from flowrtt_lab.namespace import Namespace
from flowrtt_lab.quic import ngtcp2
from flowrtt_lab.quic.common import ENDLESS_BYTES
from flowrtt_lab.quic.processes import ENDS_WITH_US, await_port, last_words, make_keys

_PIPE_BYTES, _READ_EVERY_S = 1 << 20, 0.01  # enough for a few hundred Mb/s
_UPLOAD_BYTES = 1 << 38  # The file is a hole, so it takes no room.


class QuicFlow:
    """The client saves a download into a pipe, where we count it.

    The server tells nothing about an upload, so that is counted in the modem's log instead.
    """

    def __init__(
        self, places: Places, connection: Connection, resources: ExitStack, parent: Path
    ) -> None:
        self._name, self._resources, self._bytes = connection.name, resources, 0
        self._folder = folder = parent / str(connection.server[1])
        folder.mkdir()
        self._host = resources.enter_context(Namespace(path=places.hosts[connection.host.name]))
        os.mkfifo(pipe := folder / str(ENDLESS_BYTES))
        self._pipe = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
        resources.callback(os.close, self._pipe)
        fcntl.fcntl(self._pipe, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
        options: dict[str, object] = {"cc": connection.flow.cc, "timeout": "1h"}
        options |= {"handshake-timeout": "1h", "max-stream-data-bidi-local": "16M"}
        if connection.flow.direction == DOWN:
            options["download"] = folder
        else:
            with (folder / "upload").open("wb") as upload:
                upload.truncate(_UPLOAD_BYTES)
            options["data"] = upload.name
        self._client_command = ngtcp2.client_command(connection.server, options)
        (served := folder / "served").mkdir()
        with Namespace(path=places.servers) as servers:
            keys = make_keys(servers, folder)
            command = ngtcp2.server_command(
                connection.flow.cc, connection.server, served, keys, logs=False
            )
            self._server = self._start(servers, command)
        if not await_port(self._server, connection.server[1]):
            raise self._failure()

    def received_bytes(self) -> int:
        with suppress(BlockingIOError):
            self._bytes += len(os.read(self._pipe, _PIPE_BYTES))
        return self._bytes

    async def run(self, _: Clock) -> None:
        """Until it is cancelled."""
        processes = self._server, self._start(self._host, self._client_command)
        try:
            while all(process.poll() is None for process in processes):
                self.received_bytes()
                await asyncio.sleep(_READ_EVERY_S)
            raise self._failure()
        finally:
            for process in processes:
                process.kill()

    def _start(self, namespace: Namespace, command: list[str]) -> "subprocess.Popen[str]":
        with (self._folder / "errors").open("a") as errors:
            streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL, "stderr": errors}
            process = namespace.popen([*ENDS_WITH_US, *command], **streams)
        self._resources.enter_context(process)
        self._resources.callback(process.kill)
        return process

    def _failure(self) -> FlowrttError:
        reason = last_words(self._folder / "errors")
        return FlowrttError(f"the QUIC flow {self._name} failed: {reason}")
