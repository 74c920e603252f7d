"""Which hosts have queues on one link, and whose queues need updating in a step."""

import numpy as np

from flowrtt.aqm.columns import Flags, Floats, Ints, as_indices, locate
from flowrtt.aqm.hosts import Hosts

# A silent host keeps its queues for this long. The data plane remembers a host for twice as long,
# so we let go of its entry before the entry can be reused.
_HOST_KEPT_S = 30
# The queues of all hosts are updated this often. In the steps between, only hosts that are new or
# have changed between busy and idle are updated, which saves time.
_REVIEW_S = 1
_NONE = np.zeros(0, np.int64)


class Roster:
    """Hosts are given by their rows in `hosts`. `link` is the link's number."""

    def __init__(self, hosts: Hosts, link: int) -> None:
        self._hosts, self._link = hosts, link
        self._placed, self._busy = set[int](), set[int]()
        self._placed_entries = _NONE  # the same hosts, by their numbers in the data plane
        self._siblings = np.zeros(1, np.int64)  # for each unit, how many hosts have sent lately
        self._placed_at = self.reviewed_at = 0.0
        self._installations, self._edition = 0, hosts.edition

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

    def to_place(self, time: float, busy: Ints, installations: int) -> Ints:
        """The hosts that are new or have just become busy or idle, and all hosts at each review.
        `installations` counts how often the shapers have been installed.
        """
        earlier_us, self._placed_at = round(1e6 * self._placed_at), time
        was_busy, self._busy = self._busy, set(busy.tolist()) - {0}
        is_same = (installations, self._hosts.edition) == (self._installations, self._edition)
        if time >= self.reviewed_at + _REVIEW_S or not is_same:
            self._installations, self._edition = installations, self._hosts.edition
            return self._review(time)
        new = set(self._hosts.seen_since(earlier_us).tolist()) - self._placed
        hosts = np.fromiter(new | was_busy ^ self._busy, np.int64)
        if new:
            self._placed |= new
            self._placed_entries = np.append(
                self._placed_entries, self._hosts.columns.number[hosts]
            )
        return hosts

    def _review(self, time: float) -> Ints:
        kept = self._hosts.seen_since(round(1e6 * (time - _HOST_KEPT_S)))
        earlier, self._placed_entries = self._placed_entries, self._hosts.columns.number[kept]
        let_go = earlier[locate(self._placed_entries, earlier) < 0]
        self._hosts.queues(self._link)["queue"][let_go - 1] = 0
        sending = self.units(self._hosts.seen_since(round(1e6 * (time - _REVIEW_S))))
        self._siblings = np.append(
            np.bincount(as_indices(sending)), 0
        )  # the last stands for all later units
        self._placed, self.reviewed_at = set(kept.tolist()), time
        return kept
