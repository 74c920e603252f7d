"""The local hosts that share the managed link, with their groups and plans."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from flowrtt._native import ffi, lib
from flowrtt.collector.labels.tables import Labels
from flowrtt.common.plans import Plan
from flowrtt.common.subnets import address_text

_MOST_REMEMBERED = 65_536  # the cache of hosts is emptied at this size, to bound its memory
_NO_PLAN = Plan()


@dataclass(frozen=True, eq=False, slots=True)
class Host:
    address: str
    group: str | None
    weight: float  # the weight of the host's group
    plans_bps: tuple[float | None, float | None]  # its plan's download and upload rates
    interface: int = 0  # the index of its LAN interface, or 0 for the router itself
    number: int = 0  # its index in the data plane's table plus 1, or 0 if it is not there


class Hosts:
    """`table` is the data plane's `struct host[]`, if it has one."""

    def __init__(self, labels: Labels, table: "lib.Array[lib.Host] | None") -> None:
        self._labels, self._groups, self._table = labels, labels.groups, table
        self._known: dict[object, Host] = {}
        if table:
            size, offset = ffi.sizeof("struct host"), ffi.offsetof("struct host", "last_us")
            self._last_us = np.ndarray(len(table), np.int64, ffi.buffer(table), offset, size)

    def take_up_changes(self) -> None:
        """Empties the cache if it is full or the groups have changed. Hosts are then made anew."""
        if self._labels.groups is not self._groups or len(self._known) > _MOST_REMEMBERED:
            self._groups, self._known = self._labels.groups, {}

    def with_address(self, address: bytes) -> Host:
        return self._known.get(address) or self._known.setdefault(address, self._describe(address))

    def with_number(self, number: int) -> Host | None:
        if not (number and self._table):
            return None
        entry = self._table[number - 1]
        key = number, entry.tag, entry.interface
        if key not in self._known:
            self._known[key] = self._describe(bytes(ffi.buffer(entry.address)), key[2], number)
        return self._known[key]

    def seen_since(self, time_us: int) -> Iterator[Host]:
        indices = np.flatnonzero(self._last_us > max(0, time_us)).tolist() if self._table else []
        return filter(None, (self.with_number(index + 1) for index in indices))

    def queues_of(self, host: Host, link: int) -> "lib.HostQueues":
        """The host's entry in the data plane for one direction of the link."""
        assert self._table
        return self._table[host.number - 1].queues[link]

    def _describe(self, address: bytes, interface: int = 0, number: int = 0) -> Host:
        group = self._labels.group_of(address)
        plan = self._groups.plans.get(group or "", _NO_PLAN)
        rates = plan.download, plan.upload
        return Host(address_text(address), group, plan.weight or 1, rates, interface, number)
