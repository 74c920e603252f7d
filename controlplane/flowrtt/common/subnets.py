"""Addresses as rows hold them, which is IPv4 mapped into IPv6, and the subnets that they lie in."""

import ipaddress
import socket
from dataclasses import dataclass
from functools import lru_cache

from flowrtt.errors import FlowrttError

IPV4_PREFIX = bytes(10) + b"\xff\xff"
OTHER = "other"


@lru_cache(maxsize=4096)
def address_text(packed: bytes) -> str:
    if packed.startswith(IPV4_PREFIX):
        return socket.inet_ntoa(packed[12:])
    return socket.inet_ntop(socket.AF_INET6, packed)


def parse_prefix(text: str) -> tuple[bytes, bytes]:
    """Its first address and its mask."""
    try:
        network = ipaddress.ip_network(text, strict=False)
    except ValueError:
        raise FlowrttError(f"{text!r} is not a prefix; write it like 192.0.2.0/24") from None
    first = (IPV4_PREFIX + network.network_address.packed)[-16:]
    return first, network.netmask.packed.rjust(16, b"\xff")


@dataclass(frozen=True)
class Subnets:
    """Each field is the command-line option of the same name."""

    ipv4_prefix: int = 24
    ipv6_prefix: int = 48
    max_subnets: int = 100

    def __post_init__(self) -> None:
        for name, highest in (("ipv4_prefix", 32), ("ipv6_prefix", 128), ("max_subnets", 10_000)):
            if not 0 <= getattr(self, name) <= highest:
                raise FlowrttError(f"{name.replace('_', '-')} must be from 0 to {highest}")

    def name_of(self, first_address: bytes) -> str:
        is_ipv4 = first_address.startswith(IPV4_PREFIX)
        return f"{address_text(first_address)}/{self.ipv4_prefix if is_ipv4 else self.ipv6_prefix}"
