"""What is typed into a search box. A row must match every word."""

import ipaddress
import re
from contextlib import suppress
from typing import NamedTuple

Network = ipaddress.IPv4Network | ipaddress.IPv6Network


class Search(NamedTuple):
    networks: list[Network]  # an address is a network of one
    ports: list[int]
    words: list[str]

    @classmethod
    def of(cls, text: str, has_ports: bool) -> "Search":
        search = cls([], [], [])
        text = re.sub(r"\bport +(?=\d)", ":", text.casefold()) if has_ports else text.casefold()
        for word in text.split():
            end = re.fullmatch(r"(\[.*\]|[\d.]+(?=:)|):?([0-9]{1,5})", word) if has_ports else None
            if end and int(end[2]) < 2**16:
                search.ports.append(int(end[2]))
                word = end[1].strip("[]")
            with suppress(ValueError):
                search.networks.append(ipaddress.ip_network(word, strict=False))
                continue
            if word:
                search.words.append(word)
        return search

    def matches(self, address: str | None, name: str | None) -> bool:
        """For a host, or for a group, whose name may look like an address."""
        text = f"{address or ''} {name or ''}".casefold()

        def is_in(network: Network) -> bool:
            if address:
                return ipaddress.ip_address(address) in network
            return str(network.network_address) in text

        return all(word in text for word in self.words) and all(map(is_in, self.networks))
