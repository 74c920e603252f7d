"""The local hosts that share the managed link, with their groups and plans."""

from dataclasses import dataclass
from math import inf

import numpy as np

from flowrtt._native import ffi, lib
from flowrtt.aqm.columns import Columns, Floats, Ints
from flowrtt.aqm.flow_tables import Entries
from flowrtt.collector.labels.tables import Labels
from flowrtt.common.plans import Plan
from flowrtt.common.structs import member_view
from flowrtt.common.subnets import address_text

_MOST_REMEMBERED = 65_536  # the known hosts are forgotten at this number, to bound their memory
_NO_PLAN = Plan()


@dataclass
class HostColumns(Columns):
    """Row 0 stands for an unknown host."""

    group: Ints  # an index into `Hosts.group_names`, or 0
    weight: Floats  # of its group
    plans_bps: Floats  # its plan's rate for each link, which is infinite without a plan
    interface: Ints  # the index of its LAN interface, or 0 for the router itself
    number: Ints  # its index in the data plane's table plus 1, or 0 if it is not there


def _unknown_hosts(count: int) -> HostColumns:
    group, interface, number = np.zeros((3, count), np.int64)
    return HostColumns(group, np.ones(count), np.full((count, lib.LINKS), inf), interface, number)


class Hosts:
    """Gives each host a row in `columns` and `addresses`. Rows are valid until `edition` changes.

    `table` is the data plane's `struct host[]`, if it has one, and `link` is its first link.
    """

    def __init__(
        self, labels: Labels, table: "lib.Array[lib.Host] | None", link: "lib.Link"
    ) -> None:
        self._labels, self._link, self.edition = labels, link, 0
        self._table = table or ffi.new("struct host[]", 1)
        self._last_us, self._tags, self._interfaces = (
            member_view(self._table, name) for name in ("last_us", "tag", "interface")
        )
        self._queues = [member_view(self._table, "queues", link) for link in range(lib.LINKS)]
        self._forget()

    def take_up_changes(self) -> None:
        """Starts a new edition if too many hosts are known, or if the groups have changed."""
        if self._labels.groups is not self._groups or len(self.addresses) > _MOST_REMEMBERED:
            self._forget()

    def with_addresses(self, packed: list[bytes]) -> Ints:
        for address in packed:
            if address not in self._by_address:
                self._by_address[address] = self._add(address)
        return np.fromiter(map(self._by_address.__getitem__, packed), np.int64)

    def with_numbers(self, numbers: Ints) -> Ints:
        """The rows of those entries of the data plane's table. Number 0 has row 0."""
        keys = self._tags[numbers - 1].astype(np.int64) << 31 ^ self._interfaces[numbers - 1]
        for n in ((self._entry_keys[numbers] != keys) & (numbers > 0)).nonzero()[0].tolist():
            if self._entry_keys[number := numbers.item(n)] != keys[n]:
                self._entry_keys[number], self._entry_rows[number] = (
                    keys[n],
                    self._add_entry(number),
                )
        return self._entry_rows[numbers]

    def seen_since(self, time_us: int) -> Ints:
        return self.with_numbers((self._last_us > max(0, time_us)).nonzero()[0] + 1)

    def last_seen_us(self, hosts: Ints) -> Ints:
        seen_us: Ints = self._last_us[self.columns.number[hosts] - 1].astype(np.int64)
        return seen_us

    @property
    def wakings(self) -> int:
        """It changes when a host appears, moves to another interface or ends a long silence."""
        return self._link.host_wakings

    def queues(self, link: int) -> Entries:
        """Each host's `struct host_queues` for that link, indexed by the host's number less 1."""
        return self._queues[link]

    def _forget(self) -> None:
        self._groups, self.edition = self._labels.groups, self.edition + 1
        self.columns = _unknown_hosts(16)
        self.addresses: list[str | None] = [None]
        self.group_names: list[str | None] = [None]
        plans = self._groups.plans.items()
        # For each link, the rates of the groups that have a plan there.
        self.plans_bps = (
            {name: plan.download for name, plan in plans if plan.download},
            {name: plan.upload for name, plan in plans if plan.upload},
        )
        self._group_numbers: dict[str | None, int] = {None: 0}
        self._by_address: dict[bytes, int] = {}
        # By a host's number: its row, and the tag and interface that its entry had then.
        self._entry_rows, self._entry_keys = np.zeros((2, len(self._table) + 1), np.int64)

    def _add_entry(self, number: int) -> int:
        entry = self._table[number - 1]
        row = self._add(bytes(ffi.buffer(entry.address)))
        self.columns.interface[row], self.columns.number[row] = entry.interface, number
        return row

    def _add(self, address: bytes) -> int:
        row, group = len(self.addresses), self._labels.group_of(address)
        self.addresses.append(address_text(address))
        if row == len(self.columns):
            self.columns = self.columns.joined(_unknown_hosts(row))
        if group not in self._group_numbers:
            self._group_numbers[group] = len(self.group_names)
            self.group_names.append(group)
        plan, columns = self._groups.plans.get(group or "", _NO_PLAN), self.columns
        columns.group[row], columns.weight[row] = self._group_numbers[group], plan.weight or 1
        columns.plans_bps[row] = plan.download or inf, plan.upload or inf
        return row
