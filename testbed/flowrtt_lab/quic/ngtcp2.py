"""ngtcp2's example programs, as Debian builds them, and the log that its server writes."""

import json
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path

from flowrtt.errors import FlowrttError
from flowrtt_lab.quic.common import ENDLESS_BYTES, TRUTH_EVERY_S, SendersView

_USUAL_DATAGRAM = 1400


def _program(role: str) -> str:
    if path := shutil.which(f"gtls{role}", path=f"{os.environ.get('PATH', '')}:/usr/sbin"):
        return path
    raise FlowrttError(f"this scenario needs gtls{role}; on Debian: apt install ngtcp2-{role}")


def _command(role: str, options: Mapping[str, object], *arguments: object) -> list[str]:
    given = (f"--{name}={value}" for name, value in options.items())
    return [_program(role), "--quiet", *given, *map(str, arguments)]


def server_command(
    cc: str, address: tuple[str, int], folder: Path, keys: tuple[str, str], logs: bool = True
) -> list[str]:
    """With `logs`, it writes a qlog file for each connection into `folder`."""
    options = {"timeout": "1h", "cc": cc, "htdocs": folder, "max-dyn-length": ENDLESS_BYTES}
    return _command("server", options | ({"qlog-dir": folder} if logs else {}), *address, *keys)


def client_command(server: tuple[str, int], options: Mapping[str, object]) -> list[str]:
    """It asks for an endless file, whose name is `ENDLESS_BYTES`."""
    return _command("client", options, *server, f"https://test/{ENDLESS_BYTES}")


def read_qlog(path: Path, start: float) -> Iterator[SendersView]:
    """Its times are whole milliseconds since `start`, when the connection's first packet came."""
    due_s, latest = 0.0, None
    with path.open() as lines:
        for line in lines:
            if '"recovery:metrics_updated"' not in line:
                continue
            with suppress(ValueError):  # the last line may be cut off
                event = json.loads(line.lstrip("\x1e"))
                while due_s < event["time"] / 1000:
                    if latest:
                        yield SendersView(round(start + due_s, 3), *latest)
                    due_s += TRUTH_EVERY_S
                if "min_rtt" in (data := event["data"]):
                    latest = (
                        data["smoothed_rtt"] * 1000 + 500,
                        data["min_rtt"] * 1000 + 500,
                        data["congestion_window"] // _USUAL_DATAGRAM,
                        -(-data["bytes_in_flight"] // _USUAL_DATAGRAM),
                    )
