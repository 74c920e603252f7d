"""Netlink's messages about qdiscs, classes and filters, as linux/rtnetlink.h defines them.

They are packed here because pyroute2 takes more memory than a small router can spare. It is also
far too slow for a policy, which may change and read hundreds of classes in each step.
"""

import os
import socket
import struct
from collections.abc import Iterator
from typing import NamedTuple

NEW_QDISC, DELETE_QDISC, GET_QDISC = 36, 37, 38
NEW_CLASS, DELETE_CLASS, GET_CLASS, GET_FILTER = 40, 41, 42, 46
EXCLUSIVE, CREATE = 0x200, 0x400
KIND, OPTIONS, STATISTICS = 1, 2, 3
ROOT = 0xFFFFFFFF

_REQUEST, _ACKNOWLEDGE, _DUMP = 1, 4, 0x300
_NO_OPERATION, _ERROR, _DONE = 1, 2, 3
_MESSAGES_AT_ONCE = 64  # the answers to so many fit in the socket's buffer, even if all are errors

_HEADER = struct.Struct("=IHHII")
_TARGET = struct.Struct("=4xiIII")
_ATTRIBUTE = struct.Struct("=HH")


class Counts(NamedTuple):
    sent_bytes: int
    drops: int
    waiting_packets: int
    waiting_bytes: int


COUNT_OFFSETS = Counts(0, 12, 28, 32)  # in `struct tc_stats`, where only the first has 64 bits


class Dump(NamedTuple):
    data: bytes
    starts: list[int]  # of its messages


class Entry(NamedTuple):
    """A qdisc, class or filter in the kernel's list. Its attributes lie in data[start:end]."""

    handle: int
    parent: int
    info: int
    data: bytes
    start: int
    end: int

    def kind(self) -> str:
        return self._attribute(KIND).rstrip(b"\0").decode(errors="replace")

    def counts(self) -> Counts | None:
        if not (packed := self._attribute(STATISTICS)):
            return None
        fields = zip(("=Q", "=I", "=I", "=I"), COUNT_OFFSETS, strict=True)
        return Counts(*(struct.unpack_from(code, packed, at)[0] for code, at in fields))

    def _attribute(self, wanted: int) -> bytes:
        data, at, end = self[3:]
        while at < end:
            length, kind = _ATTRIBUTE.unpack_from(data, at)
            if kind == wanted:
                return data[at + _ATTRIBUTE.size : at + length]
            at += length + -length % 4
        return b""


def attribute(kind: int, value: bytes) -> bytes:
    return _ATTRIBUTE.pack(_ATTRIBUTE.size + len(value), kind) + value + bytes(-len(value) % 4)


def _error_number(data: bytes, at: int = 0) -> int:
    return -int(struct.unpack_from("=i", data, at + _HEADER.size)[0])


class TcSocket:
    """Traffic control on one interface. Changes wait until `send`. Failures are OSErrors."""

    def __init__(self, index: int) -> None:
        self._index = index
        self._socket = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
        self._waiting: list[bytes] = []

    def close(self) -> None:
        self._socket.close()

    def ask(self, kind: int, flags: int, handle: int, parent: int, attributes: bytes = b"") -> None:
        self._waiting.append(self._message(kind, flags, handle, parent, attributes))

    def send(self) -> None:
        """Raises the first error, after the kernel has tried every change."""
        waiting, self._waiting, errors = self._waiting, [], []
        last = _HEADER.pack(_HEADER.size, _NO_OPERATION, _REQUEST | _ACKNOWLEDGE, 0, 0)
        for first in range(0, len(waiting), _MESSAGES_AT_ONCE):
            self._socket.send(b"".join([*waiting[first : first + _MESSAGES_AT_ONCE], last]))
            while error := _error_number(self._socket.recv(4096)):
                errors.append(error)
        if errors:
            raise OSError(errors[0], os.strerror(errors[0]))

    def dump(self, kind: int, parent: int = 0) -> Dump:
        """The kernel's answer to one of the GET_ messages."""
        self._socket.send(self._message(kind, _DUMP, 0, parent, b""))
        parts, starts, offset = list[bytes](), list[int](), 0
        while True:
            parts.append(data := self._socket.recv(1 << 15))
            lengths, at = memoryview(data).cast("I"), 0
            while at < len(data):
                starts.append(offset + at)
                at += lengths[at >> 2] + 3 & ~3
            last = starts[-1] - offset
            if (kind := _HEADER.unpack_from(data, last)[1]) in (_DONE, _ERROR):
                if kind == _ERROR and (error := _error_number(data, last)):
                    raise OSError(error, os.strerror(error))
                return Dump(b"".join(parts), starts[:-1])
            offset += len(data)

    def entries(self, kind: int, parent: int = 0) -> Iterator[Entry]:
        data, starts = self.dump(kind, parent)
        for at in starts:
            body, end = at + _HEADER.size, at + _HEADER.unpack_from(data, at)[0]
            index, handle, parent, info = _TARGET.unpack_from(data, body)
            if index == self._index:  # the qdiscs of every interface are listed
                yield Entry(handle, parent, info, data, body + _TARGET.size, end)

    def _message(self, kind: int, flags: int, handle: int, parent: int, attributes: bytes) -> bytes:
        body = _TARGET.pack(self._index, handle, parent, 0) + attributes
        return _HEADER.pack(_HEADER.size + len(body), kind, _REQUEST | flags, 0, 0) + body
