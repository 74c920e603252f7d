"""Netlink's messages for a tree of HTB classes, as linux/pkt_sched.h and rtnetlink.h define them.

They are packed here because a policy may change and read hundreds of classes in each step, where
pyroute2 is far too slow.
"""

import os
import socket
import struct
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from flowrtt._native import lib

_NEW_QDISC, _DELETE_QDISC, _NEW_CLASS, _DELETE_CLASS, _GET_CLASS = 36, 37, 40, 41, 42
_REQUEST, _ACKNOWLEDGE, _EXCLUSIVE, _DUMP, _CREATE = 1, 4, 0x200, 0x300, 0x400
_NO_OPERATION, _ERROR, _DONE = 1, 2, 3
_KIND, _OPTIONS, _STATISTICS = 1, 2, 3
_HTB_CLASS, _HTB_QDISC, _HTB_RATE, _HTB_CEILING, _HTB_VERSION = 1, 2, 6, 7, 3
_TBF_QDISC, _TBF_RATE, _TBF_BURST = 1, 4, 6
_ROOT, _OURS = 0xFFFFFFFF, lib.SCHEDULER_HANDLE << 16
_ETHERNET, _TICK_S = 1, 64e-9
# In bytes per second. The kernel finds that a packet takes no time at all at the second.
_NEXT_TO_NOTHING, _UNLIMITED = 1, 10**14
_MESSAGES_AT_ONCE = 64  # the answers to so many fit in the socket's buffer, even if all are errors

_HEADER = struct.Struct("=IHHII")
_TARGET = struct.Struct("=4xiII4x")
_ATTRIBUTE = struct.Struct("=HH")
_COUNTS = struct.Struct("=Q4xI12xII")


class Counts(NamedTuple):
    sent_bytes: int
    drops: int
    waiting_packets: int
    waiting_bytes: int


def _attribute(kind: int, value: bytes) -> bytes:
    return _ATTRIBUTE.pack(4 + len(value), kind) + value + bytes(-len(value) % 4)


def _options(qdisc: bytes, *attributes: tuple[int, bytes]) -> bytes:
    nested = b"".join(_attribute(*attribute) for attribute in attributes)
    return _attribute(_KIND, qdisc + b"\0") + _attribute(_OPTIONS, nested)


def _rate(bytes_per_s: int, overhead: int = 0) -> bytes:
    return struct.pack("=xBH4xI", _ETHERNET, overhead, min(bytes_per_s, 2**32 - 1))


class Htb:
    """Our qdisc on one interface. Changes wait until `send`. Failures are OSErrors."""

    def __init__(self, index: int) -> None:
        self._index = index
        self._socket = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
        self._waiting: list[bytes] = []

    def close(self) -> None:
        self._socket.close()

    def add_root(self) -> None:
        """It has no default class, so a packet that names none is not shaped."""
        options = _options(b"htb", (_HTB_QDISC, struct.pack("=II12x", _HTB_VERSION, 1)))
        self._ask(_NEW_QDISC, _CREATE | _EXCLUSIVE, _OURS, _ROOT, options)

    def remove_root(self) -> None:
        """At once. The kernel refuses unless the root qdisc has our handle."""
        self._waiting.clear()
        self._ask(_DELETE_QDISC, 0, _OURS, _ROOT)
        with suppress(OSError):
            self.send()

    def set_limit(
        self, number: int, parent: int, rate_bps: float, burst_s: float, overhead: int
    ) -> None:
        """Adds or changes a class that limits the classes under it. Parent 0 is the qdisc."""
        ceiling = max(1, round(rate_bps / 8))
        rate = _NEXT_TO_NOTHING if parent else ceiling
        self._set_class(number, parent, rate, ceiling, overhead, round(burst_s / _TICK_S), 1500, 0)

    def set_turn(self, number: int, parent: int, quantum: int, priority: int) -> None:
        """Adds or changes a class that holds packets. It has no rate of its own, so it always
        borrows from the top: by priority, and then `quantum` bytes in its turn.
        """
        self._set_class(number, parent, _NEXT_TO_NOTHING, _UNLIMITED, 0, 0, quantum, priority)

    def set_buffer(self, number: int, limit: int, largest_packet: int, is_new: bool) -> None:
        """Gives the class a FIFO of `limit` bytes. It is wrapped in a TBF that never delays
        anything, because TBF cuts super-packets up. One of those would hold up a call for 130 ms
        at 4 Mb/s.
        """
        options = _options(
            b"tbf",
            (_TBF_QDISC, _rate(_UNLIMITED) + bytes(12) + struct.pack("=I8x", limit)),
            (_TBF_RATE, struct.pack("=Q", _UNLIMITED)),
            (_TBF_BURST, struct.pack("=I", largest_packet)),
        )
        self._ask(_NEW_QDISC, (_CREATE | _EXCLUSIVE) * is_new, 0, _OURS | number, options)

    def remove_class(self, number: int) -> None:
        self._ask(_DELETE_CLASS, 0, _OURS | number, 0)

    def send(self) -> None:
        """Raises the first error, after the kernel has tried every change."""
        waiting, self._waiting, errors = self._waiting, [], []
        last = _HEADER.pack(_HEADER.size, _NO_OPERATION, _REQUEST | _ACKNOWLEDGE, 0, 0)
        for first in range(0, len(waiting), _MESSAGES_AT_ONCE):
            self._socket.send(b"".join([*waiting[first : first + _MESSAGES_AT_ONCE], last]))
            while error := -struct.unpack_from("=i", self._socket.recv(4096), _HEADER.size)[0]:
                errors.append(error)
        if errors:
            raise OSError(errors[0], os.strerror(errors[0]))

    def counts(self) -> dict[int, Counts]:
        """By class. It is empty if the qdisc has been removed."""
        self._socket.send(self._message(_GET_CLASS, _DUMP, 0, _OURS, b""))
        found = {}
        for data, at, end in self._dumped():
            handle = _TARGET.unpack_from(data, at)[1]
            at += _TARGET.size
            while at < end and handle & ~0xFFFF == _OURS:
                length, kind = _ATTRIBUTE.unpack_from(data, at)
                if kind == _STATISTICS:
                    found[handle & 0xFFFF] = Counts(*_COUNTS.unpack_from(data, at + 4))
                    break
                at += length + -length % 4
        return found

    def _dumped(self) -> Iterator[tuple[bytes, int, int]]:
        """A buffer for each message, with where the message's body starts and ends."""
        while True:
            data, at = self._socket.recv(1 << 15), 0
            while at < len(data):
                length, kind, *_ = _HEADER.unpack_from(data, at)
                if kind in (_DONE, _ERROR):
                    return
                yield data, at + _HEADER.size, at + length
                at += length + -length % 4

    def _set_class(
        self,
        number: int,
        parent: int,
        rate: int,
        ceiling: int,
        overhead: int,
        burst_ticks: int,
        quantum: int,
        priority: int,
    ) -> None:
        rates = _rate(rate, overhead) + _rate(ceiling, overhead)
        sizes = struct.pack("=III4xI", burst_ticks, burst_ticks, quantum, priority)
        options = _options(
            b"htb",
            (_HTB_CLASS, rates + sizes),
            (_HTB_RATE, struct.pack("=Q", rate)),
            (_HTB_CEILING, struct.pack("=Q", ceiling)),
        )
        self._ask(_NEW_CLASS, _CREATE, _OURS | number, _OURS | parent, options)

    def _ask(self, kind: int, flags: int, handle: int, parent: int, options: bytes = b"") -> None:
        self._waiting.append(self._message(kind, flags, handle, parent, options))

    def _message(self, kind: int, flags: int, handle: int, parent: int, options: bytes) -> bytes:
        body = _TARGET.pack(self._index, handle, parent) + options
        return _HEADER.pack(_HEADER.size + len(body), kind, _REQUEST | flags, 0, 0) + body
