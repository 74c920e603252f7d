"""A tree of HTB classes, as linux/pkt_sched.h defines its messages."""

import struct
from contextlib import suppress
from functools import lru_cache

from flowrtt._native import lib
from flowrtt.dataplanes.ebpf import tc_socket as tc
from flowrtt.dataplanes.ebpf.class_counts import ClassCounts, class_counts

_HTB_CLASS, _HTB_QDISC, _HTB_RATE, _HTB_CEILING, _HTB_VERSION = 1, 2, 6, 7, 3
_TBF_QDISC, _TBF_RATE, _TBF_BURST = 1, 4, 6
_OURS = lib.SCHEDULER_HANDLE << 16
_ETHERNET, _TICK_S = 1, 64e-9
_CLASS_SIZES = struct.Struct("=III4xI")  # two bursts, the quantum and the priority
# In bytes per second. The kernel finds that a packet takes no time at all at the second.
_NEXT_TO_NOTHING, _UNLIMITED = 1, 10**14


def _options(qdisc: bytes, *attributes: tuple[int, bytes]) -> bytes:
    nested = b"".join(tc.attribute(*attribute) for attribute in attributes)
    return tc.attribute(tc.KIND, qdisc + b"\0") + tc.attribute(tc.OPTIONS, nested)


def _rate(bytes_per_s: int, overhead: int = 0) -> bytes:
    return struct.pack("=xBH4xI", _ETHERNET, overhead, min(bytes_per_s, 2**32 - 1))


@lru_cache(maxsize=8)
def _class_options(rate: int, ceiling: int, overhead: int) -> bytes:
    """All but the sizes at their end. It is the same for every class that holds packets."""
    options = _options(
        b"htb",
        (_HTB_RATE, struct.pack("=Q", rate)),
        (_HTB_CEILING, struct.pack("=Q", ceiling)),
        (_HTB_CLASS, _rate(rate, overhead) + _rate(ceiling, overhead) + bytes(_CLASS_SIZES.size)),
    )
    return options[: -_CLASS_SIZES.size]


class Htb(tc.TcSocket):
    """Our qdisc on one interface. Changes wait until `send`. Failures are OSErrors."""

    def add_root(self) -> None:
        """It has no default class, so a packet that names none is not shaped."""
        options = _options(b"htb", (_HTB_QDISC, struct.pack("=II12x", _HTB_VERSION, 1)))
        self.ask(tc.NEW_QDISC, tc.CREATE | tc.EXCLUSIVE, _OURS, tc.ROOT, options)

    def remove_root(self) -> None:
        """At once. The kernel refuses unless the root qdisc has our handle."""
        self._waiting.clear()
        self.ask(tc.DELETE_QDISC, 0, _OURS, tc.ROOT)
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
        self.ask(tc.NEW_QDISC, (tc.CREATE | tc.EXCLUSIVE) * is_new, 0, _OURS | number, options)

    def remove_class(self, number: int) -> None:
        self.ask(tc.DELETE_CLASS, 0, _OURS | number, 0)

    def counts(self) -> ClassCounts | None:
        """None if the qdisc has been removed."""
        with suppress(OSError):
            return class_counts(self.dump(tc.GET_CLASS, _OURS), lib.SCHEDULER_HANDLE)
        return None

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
        sizes = _CLASS_SIZES.pack(burst_ticks, burst_ticks, quantum, priority)
        options = _class_options(rate, ceiling, overhead) + sizes
        self.ask(tc.NEW_CLASS, tc.CREATE, _OURS | number, _OURS | parent, options)
