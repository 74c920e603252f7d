"""IPFIX's templates, and flow rows as their records. docs/operations.md lists the elements.

IPFIX cannot mark a value as unknown, so each shape of record has its own template. A shape has a
bit for each known delay, and the bits below. The shapes without _REVISED are the first release's.
"""

import struct
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowrtt._native import lib
from flowrtt.rows.arrays import Rows
from flowrtt.rows.selection import in_prefix

FIRST_TEMPLATE = 256
_IPV6, _REVISED, _PING = 32, 64, 128
_ENTERPRISE_BIT = 0x8000
# These have a row for IPv4 and a row for IPv6. The first two are indexed by `enum protocol`.
_IP_PROTOCOLS = np.array([[6, 17, 1], [6, 17, 58]])
_HEADER_BYTES = np.array([[40, 28, 28], [60, 48, 48]], np.uint64)
_ECHO_TYPES = np.array([[0, 8], [129, 128]])  # of a reply, and of a request
_TIMESTAMP_BYTES = np.uint64(12)


class _Element(NamedTuple):
    number: int
    format: str
    is_ours: bool = False


_ADDRESSES = (
    {"src": _Element(8, "4u1"), "dst": _Element(12, "4u1")},
    {"src": _Element(27, "16u1"), "dst": _Element(28, "16u1")},
)
_PORTS = {"src_port": _Element(7, ">u2"), "dst_port": _Element(11, ">u2")}
# Collectors read an ICMP record's port as its type, so a ping's identifier has its own element.
_PING_FIELDS = tuple(
    {"type_and_code": _Element(number, ">u2"), "src_port": _Element(6, ">u2", is_ours=True)}
    for number in (32, 139)
)
_COMMON = {
    "protocol": _Element(4, "u1"),
    "start": _Element(152, ">u8"),
    "end": _Element(153, ">u8"),
}
_FIRST_COUNTS = {"data_bytes": _Element(1, ">u8"), "data_packets": _Element(2, ">u8")}
_COUNTS = {
    "ip_bytes": _Element(1, ">u8"),
    "data_packets": _Element(2, ">u8"),
    "data_bytes": _Element(401, ">u8"),
}
_DELAYS = {  # in microseconds
    name: _Element(number, ">u4", is_ours=True)
    for number, name in enumerate(("rtt_ms", "near_ms", "far_ms", "local_ms", "remote_ms"), 1)
}


def shapes_of(rows: Rows, is_revised: bool) -> NDArray[np.int64]:
    shapes = _IPV6 * ~in_prefix(rows["src"], "0.0.0.0/0")
    for n, name in enumerate(_DELAYS):
        shapes |= ~np.isnan(rows[name]) << n
    if is_revised:
        shapes |= _REVISED | _PING * (rows["protocol"] == lib.PROTO_ICMP)
    return shapes


@cache
def _elements(shape: int) -> dict[str, _Element]:
    family = bool(shape & _IPV6)
    return (
        _ADDRESSES[family]
        | (_PING_FIELDS[family] if shape & _PING else _PORTS)
        | _COMMON
        | (_COUNTS if shape & _REVISED else _FIRST_COUNTS)
        | {name: element for n, (name, element) in enumerate(_DELAYS.items()) if shape >> n & 1}
    )


def template(shape: int, enterprise: int) -> bytes:
    record = struct.pack("!HH", FIRST_TEMPLATE + shape, len(_elements(shape)))
    for number, form, is_ours in _elements(shape).values():
        record += struct.pack("!HH", number | _ENTERPRISE_BIT * is_ours, np.dtype(form).itemsize)
        record += struct.pack("!I", enterprise) * is_ours
    return record


def records(shape: int, rows: Rows, start: float, end: float) -> Rows:
    family = int(bool(shape & _IPV6))
    headers = _HEADER_BYTES[family][rows["protocol"]] + _TIMESTAMP_BYTES * rows["has_timestamps"]
    start_ms, end_ms = (min(max(0, round(time * 1000)), 2**63) for time in (start, end))
    derived = {
        **{name: rows[name][:, 0 if family else 12 :] for name in ("src", "dst")},
        "type_and_code": _ECHO_TYPES[family][rows["is_ping_request"]] << 8,
        "protocol": _IP_PROTOCOLS[family][rows["protocol"]],
        "start": start_ms,
        "end": end_ms,
        "ip_bytes": rows["data_bytes"] + headers * rows["data_packets"],
    }
    packed = np.empty(len(rows), [(name, e.format) for name, e in _elements(shape).items()])
    for name in _elements(shape):
        if name in _DELAYS:
            packed[name] = np.clip(np.round(rows[name].astype(float) * 1e3), 0, 2**32 - 1)
        else:
            packed[name] = derived[name] if name in derived else rows[name]
    return packed
