"""Finding the real queue for a host and a name, on whichever shaper the host's packets pass."""

from collections.abc import Iterator, Sequence
from math import inf

import numpy as np
from numpy.typing import NDArray

from flowrtt.aqm.columns import Ints, NameNumbers
from flowrtt.aqm.hosts import Hosts
from flowrtt.aqm.queue_table import QueueTable
from flowrtt.aqm.shaper import Shaper

_MOST_NAMES = 65_536  # names come and go with the flows, so this bounds their memory
_LAST_KEY = 2**63 - 1  # above every real key, so that a search always ends at an entry


class QueueFinder:
    """Hosts are given by their rows in `hosts`, and `link` is the link's number.

    A step needs the queues of thousands of flows, and nearly always those of the step before. So
    the shapers' answers are kept. Call `forget` when a queue has been removed, and when the hosts'
    rows have changed.
    """

    def __init__(
        self, shapers: Sequence[Shaper], table: QueueTable, hosts: Hosts, link: int
    ) -> None:
        self._shapers, self._table, self._hosts, self._link = shapers, table, hosts, link
        self.time = 0.0  # of this step
        self.forget()

    def forget(self) -> None:
        self._numbers = NameNumbers()
        # A key is a name's number << 32 | a host. The keys are sorted, and each has its row.
        self._keys, self._rows = np.array([_LAST_KEY]), np.zeros(1, np.int64)

    def rows(self, hosts: Ints, names: NDArray[np.object_] | None = None) -> Ints:
        """The rows of the hosts' queues with those names, or else of the hosts' own queues. Missing
        queues are created. A row is 0 if the host has no shaper.
        """
        if len(self._numbers) > _MOST_NAMES:
            self.forget()
        keys = hosts
        if names is not None:
            keys = self._numbers.of(names.tolist()) << 32 | hosts
        places = self._keys.searchsorted(keys)
        rows: Ints = self._rows[places]
        if len(new := (self._keys[places] != keys).nonzero()[0]):
            rows[new] = self._ask_shapers(hosts[new], None if names is None else names[new])
            self._keep(keys[new], rows[new])
        self._table.queues.used_at[rows[rows > 0]] = self.time
        return rows

    def split(self, hosts: Ints) -> Iterator[tuple[Shaper, Ints]]:
        """Each shaper, with the positions of the hosts whose packets pass it. A host is left out
        while its interface is missing.
        """
        for shaper in self._shapers:
            if shaper.index and len(hosts):
                is_own = self._hosts.columns.interface[hosts] == shaper.index
                if len(at := (is_own | (len(self._shapers) == 1)).nonzero()[0]):
                    yield shaper, at

    def plans(self, hosts: Ints) -> list[str | None]:
        """The name of each host's group, if that group has a plan."""
        columns = self._hosts.columns
        groups = columns.group[hosts] * (columns.plans_bps[hosts, self._link] < inf)
        return [*map(self._hosts.group_names.__getitem__, groups.tolist())]

    def _ask_shapers(self, hosts: Ints, names: NDArray[np.object_] | None) -> Ints:
        rows = np.zeros(len(hosts), np.int64)
        for shaper, at in self.split(hosts):
            owners = self._hosts.columns.number[hosts[at]].tolist()
            own_names = [None] * len(at) if names is None else names[at].tolist()
            rows[at] = shaper.queues(owners, own_names, self.plans(hosts[at]))
        return rows

    def _keep(self, keys: Ints, rows: Ints) -> None:
        """A standing queue only stands in until there is time to create the right one."""
        is_final = rows > 0
        for shaper in self._shapers:
            for row in shaper.standing:
                is_final &= rows != row
        keys = np.concatenate([self._keys, keys[is_final]])
        order = keys.argsort(kind="stable")
        self._keys, self._rows = keys[order], np.concatenate([self._rows, rows[is_final]])[order]
