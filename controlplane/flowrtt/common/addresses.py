"""Addresses to listen on or connect to."""

import ipaddress
import socket
from pathlib import Path
from typing import NamedTuple

from flowrtt.errors import FlowrttError

DEFAULT_API = "unix:/run/flowrtt/api.sock"


class HostPort(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    def is_loopback(self) -> bool:
        try:
            found = socket.getaddrinfo(self.host, self.port)
        except (OSError, UnicodeError):
            raise FlowrttError(f"cannot resolve {self.host!r}; give an address") from None
        return all(ipaddress.ip_address(entry[4][0]).is_loopback for entry in found)


def host_port(text: str, other_forms: str = "") -> HostPort:
    """With no host, as in `:9100`, it means every address."""
    host, colon, port = text.rpartition(":")
    if not (colon and port.isdecimal() and 0 < int(port) < 65536):
        raise FlowrttError(f"{text!r} is not an address; write HOST:PORT{other_forms}")
    return HostPort(host.strip("[]") or "0.0.0.0", int(port))


def listening_address(text: str) -> HostPort:
    """A port alone is on loopback."""
    return host_port(f"127.0.0.1:{text}" if text.isdecimal() else text, " or PORT")


def api_address(text: str) -> Path | HostPort:
    if not text.startswith("unix:") or text == "unix:":
        return host_port(text, " or unix:PATH")
    path = Path(text.removeprefix("unix:").removeprefix("//")).absolute()
    if len(bytes(path)) > 107:
        raise FlowrttError(f"{path} is too long for a socket; keep it within 107 bytes")
    return path


def grpc_target(address: Path | HostPort) -> str:
    from urllib.parse import quote

    return f"unix:{quote(bytes(address))}" if isinstance(address, Path) else str(address)


def read_pem(path: str | Path) -> bytes:
    try:
        data = Path(path).read_bytes()
    except OSError as error:
        raise FlowrttError(f"cannot read {path}: {error.strerror}") from None
    if b"-----BEGIN" not in data:
        raise FlowrttError(f"{path} is not in PEM form; convert it with openssl")
    return data
