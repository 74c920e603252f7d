"""A home router that manages both directions: its memory and its share of a core."""

import socket
import tempfile
import time
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from flowrtt.export.api.client import Client
from flowrtt_lab.bench.process import cpu_seconds, megabytes
from flowrtt_lab.home import Home, parse_home
from flowrtt_lab.monitor import FLOWRTT, Monitor
from flowrtt_lab.small_router import install_with_only, with_memory

_SMALL_MEBIBYTES = 256
_SETTLING_S, _IDLE_S, _LOAD_S, _SAMPLE_S = 3, 10, 25, 0.5
_IDLE_CONNECTIONS, _IDLE_PORT = 300, 993
_HOUSEHOLD = f"""
seconds = {_LOAD_S}
download_mbps = 100
upload_mbps = 20

[hosts.desktop]
offloads = true
flows = [
    {{ count = 4 }},
    {{ cc = "bbr", rtt_ms = 32, count = 4 }},
    {{ direction = "up", count = 4 }},
]

[hosts.television]
flows = [{{ quic = true, rtt_ms = 14 }}]

[hosts.laptop]
flows = [{{ rtt_ms = 48 }}, {{ direction = "up", rtt_ms = 48 }}]
call = {{ rtt_ms = 26 }}

[hosts.phone]
pages = {{ rtt_ms = 36, bytes = 50_000, every_s = 0.1 }}
"""


def _watch(pid: int, seconds: float) -> str:
    """The peak of its memory, and its share of a core, over that time."""
    began, used, most = time.monotonic(), cpu_seconds(pid), 0.0
    while time.monotonic() < began + seconds:
        time.sleep(_SAMPLE_S)
        most = max(most, megabytes(pid))
    return f"{most:.1f} MB, {(cpu_seconds(pid) - used) / (time.monotonic() - began):.2%} of a core"


def _open_idle_connections(home: Home, held: ExitStack) -> None:
    """A household's devices keep many open, for mail and notifications."""
    server = str(home.plan.server_address(home.scenario.servers[0])), _IDLE_PORT
    listener = held.enter_context(home.servers.socket())
    listener.bind(server)
    listener.listen(_IDLE_CONNECTIONS)
    for _ in range(_IDLE_CONNECTIONS):
        client = held.enter_context(home.hosts["phone"].socket(kind=socket.SOCK_STREAM))
        client.setblocking(False)
        client.connect_ex(server)


def _measure(title: str, command: Sequence[str], api: str | None) -> None:
    """The rates are left for flowrtt to find, as they are by default."""
    print(f"  {title}", flush=True)
    with ExitStack() as held:
        home = held.enter_context(Home(parse_home(_HOUSEHOLD)))
        options = "-i", *home.lans, "--wan", home.wan, "--format", "none", "--api", api or "off"
        monitor = held.enter_context(Monitor(home.router, *options, command=command))
        pid = monitor.process.pid
        time.sleep(_SETTLING_S)
        print(f"    idle at the start: {_watch(pid, _IDLE_S)}", flush=True)
        with home.start_traffic() as traffic:
            traffic.wait(0.1)
            _open_idle_connections(home, held)
            loaded = _watch(pid, _LOAD_S - 1)
            if api:
                with Client(api) as client:
                    client.flows(), client.links()
            traffic.finish()
        print(f"    under load: {loaded}", flush=True)
        time.sleep(_SETTLING_S)
        print(f"    idle afterwards: {_watch(pid, _IDLE_S)}", flush=True)
        monitor.stop()
    for message in monitor.messages:
        if "warning" in message:
            print(f"    {message}")


def run() -> None:
    print("A home router, managing both directions of 100/20 Mb/s")
    with tempfile.TemporaryDirectory() as name:
        folder, api = Path(name), f"unix:{name}/api"
        small, size = with_memory(_SMALL_MEBIBYTES, folder), f"{_SMALL_MEBIBYTES} MiB"
        bare = install_with_only(folder / "bare")
        _measure(f"{size}, with only OpenWrt's libraries", [*small, *bare], None)
        _measure(f"{size}, with all libraries and --api off", [*small, *FLOWRTT], None)
        _measure(f"{size}, with all libraries and the API", [*small, *FLOWRTT], api)
        _measure("This machine's memory, with all libraries and the API", FLOWRTT, api)
