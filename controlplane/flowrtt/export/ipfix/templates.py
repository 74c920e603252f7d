"""Flow records as IPFIX over UDP (RFC 7011). docs/operations.md lists the elements."""

import logging
import socket
import struct
from functools import cache
from typing import Any, NamedTuple, Self

import numpy as np

from flowrtt.common.addresses import host_port
from flowrtt.errors import FlowrttError
from flowrtt.rows.arrays import Rows, as_rows
from flowrtt.rows.report import Report
from flowrtt.rows.selection import in_prefix

log = logging.getLogger(__name__)

# IANA has no element for an RTT, so ours need an enterprise number. The default is the number that
# IANA reserves for examples (RFC 5612).
EXAMPLE_ENTERPRISE = 32473
_VERSION, _TEMPLATE_SET, _FIRST_TEMPLATE, _ENTERPRISE_BIT = 10, 2, 256, 0x8000
_HEADER, _SET_HEADER = struct.Struct("!HHIII"), struct.Struct("!HH")
_DATAGRAM_BYTES = 1400
_TEMPLATE_LIFE_S = 20  # a collector that starts later waits at most this long
# A row for IPv4 and a row for IPv6, each indexed by `enum protocol`.
_IP_PROTOCOLS = np.array([[6, 17, 1], [6, 17, 58]])


class _Element(NamedTuple):
    number: int
    format: str
    is_ours: bool = False


_COMMON = {
    "src_port": _Element(7, ">u2"),
    "dst_port": _Element(11, ">u2"),
    "protocol": _Element(4, "u1"),
    "start": _Element(152, ">u8"),
    "end": _Element(153, ">u8"),
    "data_bytes": _Element(1, ">u8"),
    "data_packets": _Element(2, ">u8"),
}
_ADDRESSES = (
    {"src": _Element(8, "4u1"), "dst": _Element(12, "4u1")},
    {"src": _Element(27, "16u1"), "dst": _Element(28, "16u1")},
)
# The delays are sent in microseconds. IPFIX cannot mark a value as unknown, so each combination of
# known delays has its own template.
_DELAYS = {
    name: _Element(number, ">u4", is_ours=True)
    for number, name in enumerate(("rtt_ms", "near_ms", "far_ms", "local_ms", "remote_ms"), 1)
}
_IPV6_BIT = 1 << len(_DELAYS)


@cache
def _elements(shape: int) -> dict[str, _Element]:
    """`shape` has a bit for each known delay, and one for IPv6."""
    known = {name: element for n, (name, element) in enumerate(_DELAYS.items()) if shape >> n & 1}
    return _ADDRESSES[shape >= _IPV6_BIT] | _COMMON | known


def _template(shape: int, enterprise: int) -> bytes:
    record = struct.pack("!HH", _FIRST_TEMPLATE + shape, len(_elements(shape)))
    for number, form, is_ours in _elements(shape).values():
        record += struct.pack("!HH", number | _ENTERPRISE_BIT * is_ours, np.dtype(form).itemsize)
        record += struct.pack("!I", enterprise) * is_ours
    return record


def _records(shape: int, rows: Rows, start: float, end: float) -> Rows:
    is_ipv6 = shape >= _IPV6_BIT
    records = np.empty(len(rows), [(name, e.format) for name, e in _elements(shape).items()])
    for name in _elements(shape):
        if name in _DELAYS:
            records[name] = np.clip(np.round(rows[name].astype(float) * 1e3), 0, 2**32 - 1)
        elif name in ("src", "dst"):
            records[name] = rows[name][:, 0 if is_ipv6 else 12 :]
        elif name not in ("start", "end"):
            records[name] = rows[name]
    records["protocol"] = _IP_PROTOCOLS[int(is_ipv6)][rows["protocol"]]
    records["start"], records["end"] = (min(max(0, round(t * 1000)), 2**63) for t in (start, end))
    return records


class IpfixExporter:
    """`records_lost` counts the records that could not be sent."""

    def __init__(self, address: str, enterprise: int | None, interval_s: float) -> None:
        enterprise = EXAMPLE_ENTERPRISE if enterprise is None else enterprise
        if not 0 < enterprise < 2**32:
            raise FlowrttError("ipfix-enterprise must be from 1 to 4294967295")
        self._name, self._enterprise, self._interval_s = host_port(address), enterprise, interval_s
        self._target: Any
        try:
            family, kind, _, _, self._target = socket.getaddrinfo(
                *self._name, type=socket.SOCK_DGRAM
            )[0]
            self._socket = socket.socket(family, kind)
        except (OSError, UnicodeError):
            raise FlowrttError(f"cannot reach {address!r} for IPFIX; give HOST:PORT") from None
        self._socket.setblocking(False)  # the controller must not wait for the network
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4 << 20)
        self.records_lost = self._sequence = 0
        self._template_times: dict[int, float] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._socket.close()

    def post(self, report: Report) -> None:
        rows = as_rows(report.flow_rows)
        # A direction that only acknowledges is left out, unless the other direction is not seen.
        is_alone = ~np.isnan(rows["rtt_ms"]) & np.isnan(rows["near_ms"])
        rows = rows[(rows["data_bytes"] > 0) | is_alone]
        shapes = _IPV6_BIT * ~in_prefix(rows["src"], "0.0.0.0/0")
        for n, name in enumerate(_DELAYS):
            shapes |= ~np.isnan(rows[name]) << n
        for shape in np.unique(shapes).tolist():
            self._send_template_if_due(shape, report.time)
            records = _records(
                shape, rows[shapes == shape], report.time - self._interval_s, report.time
            )
            room = (_DATAGRAM_BYTES - _HEADER.size - _SET_HEADER.size) // records.itemsize
            for first in range(0, len(records), room):
                part = records[first : first + room]
                self._send(_FIRST_TEMPLATE + shape, part.tobytes(), len(part), report.time)

    def _send_template_if_due(self, shape: int, time: float) -> None:
        is_due = not 0 <= time - self._template_times.get(shape, -np.inf) < _TEMPLATE_LIFE_S
        if is_due and self._send(_TEMPLATE_SET, _template(shape, self._enterprise), 0, time):
            self._template_times[shape] = time

    def _send(self, set_id: int, records: bytes, count: int, time: float) -> bool:
        size = _SET_HEADER.size + len(records)
        header = _HEADER.pack(_VERSION, _HEADER.size + size, int(time) % 2**32, self._sequence, 0)
        self._sequence = (self._sequence + count) % 2**32
        try:
            self._socket.sendto(header + _SET_HEADER.pack(set_id, size) + records, self._target)
        except OSError as error:
            if count and not self.records_lost:
                log.warning("IPFIX records to %s are being lost: %s", self._name, error.strerror)
            self.records_lost += count
            return False
        return True
