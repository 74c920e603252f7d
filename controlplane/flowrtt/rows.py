"""The collector's rows, kept packed until somebody asks for records."""

import socket
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache

from flowrtt.records import Flow, Summary
from flowrtt.structs import enum_names, unpacker

IPV4_PREFIX = bytes(10) + b"\xff\xff"
METHOD_NAMES = {n: name for n, name in enum_names("method", "METHOD_").items() if n}
CLASS_NAMES = ("mouse", "elephant")


@lru_cache(maxsize=4096)
def address_text(packed: bytes) -> str:
    if packed.startswith(IPV4_PREFIX):
        return socket.inet_ntoa(packed[12:])
    return socket.inet_ntop(socket.AF_INET6, packed)


def _known(value: float) -> float | None:
    return round(value, 3) if value == value else None


def _whole(value: float) -> int | None:
    return round(value) if value == value else None


@dataclass(slots=True)
class Report:
    """Rows from the interval that ends at `time`. A busy interval takes several reports."""

    time: float
    flow_rows: bytes | bytearray
    summary_rows: bytes | bytearray
    ends_interval: bool
    clock_offset_us: int  # from the data plane's clock to Unix time
    interfaces: Mapping[int, str]

    def flows(self) -> Iterator[Flow]:
        for row in unpacker("flow_row").iter_unpack(self.flow_rows):
            _, src, dst, src_port, dst_port, interface = row[:6]
            rtt, near, far, least, jitter, confidence, rate, flight, growth = row[6:15]
            method, elephant = row[15:]
            yield Flow(
                address_text(src),
                src_port,
                address_text(dst),
                dst_port,
                "tcp",
                self.interfaces.get(interface),
                self.time,
                _known(rtt),
                _known(near),
                _known(far),
                _known(least),
                _known(jitter),
                METHOD_NAMES.get(method),
                _known(confidence),
                CLASS_NAMES[elephant],
                round(rate),
                _whole(flight),
                _whole(growth),
            )

    def summaries(self) -> Iterator[Summary]:
        for row in unpacker("summary_row").iter_unpack(self.summary_rows):
            _, src, dst, src_port, dst_port, interface, start_us, end_us = row[:8]
            packets, size, handshake, least, median, p95, method, elephant = row[8:]
            yield Summary(
                address_text(src),
                src_port,
                address_text(dst),
                dst_port,
                "tcp",
                self.interfaces.get(interface),
                (start_us + self.clock_offset_us) / 1e6,
                (end_us + self.clock_offset_us) / 1e6,
                packets,
                size,
                _known(handshake),
                _known(least),
                _known(median),
                _known(p95),
                METHOD_NAMES.get(method),
                CLASS_NAMES[elephant],
            )
