"""Which hosts have queues on one link, and whose queues need updating in a step."""

import numpy as np

from flowrtt._native import lib
from flowrtt.aqm.columns import Flags, Floats, Ints, as_indices
from flowrtt.aqm.hosts import Hosts

# A silent host keeps its queues for this long. It is less than the time for which the data plane
# remembers a host, so we let go of its entry before the entry can be reused. It is more than the
# silence after which the data plane announces a host again, so a host that we have let go is always
# announced.
_HOST_KEPT_S = (lib.HOST_ASLEEP_US + lib.HOST_FORGOTTEN_US) / 2e6
# The queues of all hosts are updated this often. In the steps between, only hosts that are new or
# have changed between busy and idle are updated, which saves time.
_REVIEW_S = 1


class Roster:
    """Hosts are given by their rows in `hosts`. `link` is the link's number."""

    def __init__(self, hosts: Hosts, link: int) -> None:
        self._hosts, self._link = hosts, link
        self._placed: dict[int, int] = {}  # each host that has queues, and its data plane's number
        self._busy = set[int]()
        self._siblings = np.zeros(1, np.int64)  # for each unit, how many hosts have sent lately
        self._placed_at = self.reviewed_at = 0.0
        self._wakings = 0

    def units(self, hosts: Ints) -> Ints:
        """Numbers for what gets one share of the link: a group, or a host that has no group."""
        groups = self._hosts.columns.group[hosts]
        return np.where(groups, 2 * groups + 1, 2 * hosts)

    def siblings(self, hosts: Ints) -> Floats:
        """How many hosts have lately used each host's share of the link. It is at least 1."""
        return np.maximum(1.0, self._siblings.take(as_indices(self.units(hosts)), mode="clip"))

    @property
    def most_siblings(self) -> int:
        return max(1, int(self._siblings.max()))

    def is_busy(self, hosts: Ints) -> Flags:
        return np.fromiter(map(self._busy.__contains__, hosts.tolist()), bool)

    def to_place(self, time: float, busy: Ints, needs_review: bool) -> Ints:
        """The hosts that are new or have just become busy or idle, and all hosts at each review."""
        earlier_us, self._placed_at = round(1e6 * self._placed_at), time
        was_busy, self._busy = self._busy, set(busy.tolist()) - {0}
        wakings, self._wakings = self._wakings, self._hosts.wakings
        if needs_review or time >= self.reviewed_at + _REVIEW_S:
            return self._review(time)
        new = set[int]()
        if wakings != self._wakings:  # searching the whole table at every step would be costly
            new = set(self._hosts.seen_since(earlier_us).tolist()) - self._placed.keys()
            self._placed |= self._entries(np.fromiter(new, np.int64))
        return np.fromiter(new | was_busy ^ self._busy, np.int64)

    def _entries(self, hosts: Ints) -> dict[int, int]:
        return dict(zip(hosts.tolist(), self._hosts.columns.number[hosts].tolist(), strict=True))

    def _review(self, time: float) -> Ints:
        kept = self._hosts.seen_since(round(1e6 * (time - _HOST_KEPT_S)))
        earlier, self._placed, self.reviewed_at = self._placed, self._entries(kept), time
        let_go = np.fromiter(set(earlier.values()).difference(self._placed.values()), np.int64)
        self._hosts.queues(self._link)["queue"][let_go - 1] = 0
        sending = kept[self._hosts.last_seen_us(kept) > round(1e6 * (time - _REVIEW_S))]
        # The last count stands for all later units.
        self._siblings = np.append(np.bincount(as_indices(self.units(sending))), 0)
        return kept
