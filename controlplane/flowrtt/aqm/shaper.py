"""Our HTB tree on one interface: the link's rate, a limit for each plan, and queues under them.

The eBPF program picks each packet's queue, and a packet with no queue is not shaped. So a tree that
is left behind by a kill -9 passes all traffic. The next start removes that tree.
"""

import logging
import math
from collections import deque
from collections.abc import Hashable, Mapping, Sequence
from contextlib import closing, suppress
from itertools import repeat
from time import thread_time

import numpy as np

from flowrtt._native import lib
from flowrtt.aqm.columns import Flags, Floats, Ints, locate
from flowrtt.aqm.queue_table import QueueTable
from flowrtt.dataplanes.ebpf import interfaces
from flowrtt.dataplanes.ebpf.htb import Htb
from flowrtt.errors import FlowrttError

log = logging.getLogger(__name__)

FIRST, SHORT, BULK = range(3)  # HTB priorities, of which the lowest number is served first
# The queues that always exist, one for each priority.
_STANDING = lib.QUEUE_FIRST, lib.QUEUE_SHORT, lib.QUEUE_UNPLACED
_TOP = 1  # the class that has the link's rate
# The class numbers for the other queues and for plans. Each queue has a qdisc, and the kernel has
# only 32,767 handles to give to qdiscs.
_NUMBERS = range(16, 30_000)
# The handles of qdiscs that the user has not set up: the kernel's defaults, clsact, and our own.
_UNREPLACED = (0, 0xFFFF, lib.SCHEDULER_HANDLE)
# The burst of the link's class lets it catch up when its timer fires late. It is short, because a
# burst queues in the modem.
_LINK_BURST_S = 0.001
# A plan's burst is longer, since its class may also have waited for its turn: see `set_round`.
_PLAN_BURST_S, _LONGEST_PLAN_BURST_S = 0.01, 0.2
_HEADER_BYTES = 14  # the Ethernet header, which the MTU does not include
_ROOM_FOR_TAGS = 50  # TBF drops oversized frames, so it is told to allow for tags such as VLANs
# A queue that has not been tuned holds this much time at its rate. That is about one RTT of a long
# path, which TCP needs to keep the link busy.
_BUFFER_S = 0.15
_LEAST_BUFFER_BYTES = 128_000  # on a slow link, there is still room for a 64 KB super-packet
_LARGEST_BUFFER_BYTES = 64 << 20  # bounds the kernel memory that one queue can hold
_IDLE_S = 5  # an unused queue is kept this long, so that a pause does not remove and remake it
# How often the MTU is checked and a missing tree is installed again. Doing so at every step would
# waste time while an interface is gone.
_RETRY_S = 1
# Reading the queues' counters may take this fraction of a core. With thousands of queues, they are
# therefore not read at every step. Queues that were all empty are read less often still.
_READING_SHARE, _READING_SHARE_IF_EMPTY = 0.03, 0.01
# The kernel visits every class whenever one is added or removed. A step may cause this many visits,
# and the rest waits for later steps. A step that took too long would let the verdicts expire.
_MOST_VISITS, _VISITS_IN_A_CHANGE = 300_000, 1000
# For the same reason, one call changes only this many quanta, and this many buffers.
_MOST_TUNED = 100
# A queue's owner (a host's number, or 0), its name, and the group whose plan limits it.
QueueKey = tuple[int, Hashable, str | None]
# Under a plan, the queues with these names have a priority. They have no owner.
_PRIORITIES: dict[Hashable, int] = {FIRST: FIRST, SHORT: SHORT}


def _usual_limit(rate_bps: float) -> int:
    return min(max(_LEAST_BUFFER_BYTES, round(rate_bps / 8 * _BUFFER_S)), _LARGEST_BUFFER_BYTES)


def _most_urgent(is_due: Flags, wanted: Floats, earlier: Ints) -> list[int]:
    """The positions of the changes to make now: those by the largest factors."""
    due = is_due.nonzero()[0]
    if len(due) > _MOST_TUNED:
        due = due[np.argsort(-abs(np.log(wanted[due] / earlier[due])))[:_MOST_TUNED]]
    positions: list[int] = due.tolist()
    return positions


def remove_ours(name: str) -> None:
    if index := interfaces.find_index(name):
        with closing(Htb(index)) as htb:
            htb.remove_root()


class Shaper:
    """`overhead` is the bytes that the link adds to each Ethernet frame. `way_out` is advice for
    error messages, which tells the user how to run without real queues.

    Its queues are the rows of `table` that have its `number`.
    """

    def __init__(
        self, name: str, overhead: int, way_out: str, table: QueueTable, number: int = 1
    ) -> None:
        self.name, self._overhead, self._way_out = name, overhead, way_out
        self._table, self.number = table, number
        self.index: int | None = None  # while the tree is installed
        self._rows = dict[QueueKey, int]()
        self._plans_bps: Mapping[str, float] = {}
        self._plans: dict[str, tuple[int, float]] = {}  # each group's class number and rate
        self._visits = 0  # that this step has caused
        self.standing: list[int] = []  # the row of the standing queue of each priority
        self.installations = self.drops = 0
        self.frame_bytes = 1514
        self._rate_bps = self._time = self._checked_at = 0.0
        self._read_at = self._reading_s = 0.0
        self._htb: Htb | None = None
        self._has_complained = self._has_backlog = False

    def check(self) -> None:
        """Raises FlowrttError if the tree would replace a user's qdisc. It changes nothing."""
        from flowrtt.dataplanes.ebpf import netlink

        found = netlink.qdiscs(interfaces.require_index(self.name))
        roots = (qdisc for qdisc in found if qdisc.parent == netlink.ROOT)
        if any(qdisc.handle == lib.SCHEDULER_HANDLE for qdisc in roots):
            return
        if foreign := [qdisc.kind for qdisc in found if qdisc.handle not in _UNREPLACED]:
            raise FlowrttError(
                f"{self.name} has its own {foreign[0]} qdisc, which we would replace; remove that "
                f"first (tc qdisc del dev {self.name} root), or {self._way_out}"
            )

    def install(self, rate_bps: float) -> None:
        self.remove()
        self.check()
        index = interfaces.require_index(self.name)
        self._htb = Htb(index)
        self._unused, self._freed = iter(_NUMBERS), deque[int]()
        self._rate_bps, self._plan_burst_s = 0, _PLAN_BURST_S
        try:
            self.frame_bytes = interfaces.mtu(self.name) + _HEADER_BYTES
            self._extra_bytes = self._overhead + _HEADER_BYTES * (
                not interfaces.has_ethernet_header(self.name)
            )
            self._htb.add_root()
            self.set_rate(rate_bps)
            self.standing = [self._add(n, None, priority) for priority, n in enumerate(_STANDING)]
            self._htb.send()
        except OSError as error:
            self.remove()
            raise FlowrttError(
                f"cannot set up HTB and TBF on {self.name}: {error.strerror}; "
                f"load the modules sch_htb and sch_tbf, or {self._way_out}"
            ) from None
        self.index, self._has_complained = index, False
        self.installations += 1

    def remove(self) -> None:
        if self._htb:
            self._htb.close()
        self._htb, self.index, self.standing = None, None, []
        self._table.remove(self._own_rows())
        self._rows, self._plans = {}, {}
        remove_ours(self.name)

    def read(self, time: float, rate_bps: float) -> None:
        """Updates each queue's counters. It also installs the tree again if the tree has gone, as
        happens when the interface is deleted and created again.
        """
        self._time = time
        share = _READING_SHARE if self._has_backlog else _READING_SHARE_IF_EMPTY
        if time <= self._read_at + self._reading_s / share:
            return
        step_s, self._read_at, began = time - self._read_at, time, thread_time()
        counts = self._htb.counts() if self._htb else None
        self._reading_s = thread_time() - began
        if time >= self._checked_at + _RETRY_S or (self._htb and not counts):
            self._checked_at = time
            if not counts or self._has_new_mtu():
                self._install_again(rate_bps)
                return
        if not counts:
            return
        queues, rows = self._table.queues, self._own_rows()
        found = locate(counts.number, queues.number[rows])
        rows, found = rows[found >= 0], found[found >= 0]
        sent_bytes, drops = counts.sent_bytes[found], counts.drops[found]
        sent_bps = queues.just_sent_bps[rows] = 8 * (sent_bytes - queues.sent_bytes[rows]) / step_s
        queues.sent_bps[rows] += min(1, step_s / 0.2) * (sent_bps - queues.sent_bps[rows])
        self.drops += int(((drops - queues.drops[rows]) % 2**32).sum())
        queues.sent_bytes[rows], queues.drops[rows] = sent_bytes, drops
        # Some kernels miscount the bytes of a super-packet that TBF has cut up.
        most_bytes = counts.waiting_packets * self.frame_bytes
        queues.waiting_bytes[rows] = np.minimum(counts.waiting_bytes, most_bytes)[found]
        self._has_backlog = bool(counts.waiting_packets.any())

    def set_rate(self, rate_bps: float) -> None:
        if not math.isclose(rate_bps, self._rate_bps, rel_tol=0.002):
            self._rate_bps = rate_bps
            self._set_limit(_TOP, 0, rate_bps, _LINK_BURST_S)
            same = np.ones(len(self.standing))
            rows = np.array(self.standing, np.int64)
            self.tune(rows, same * self.frame_bytes, same * _usual_limit(rate_bps))

    def set_plans(self, plans_bps: Mapping[str, float]) -> None:
        """Takes each group's rate. A plan gets its class together with its first queue."""
        if plans_bps is not self._plans_bps:
            self._plans_bps = plans_bps
            for group, (number, earlier_bps) in self._plans.items():
                if plans_bps.get(group, earlier_bps) != earlier_bps:
                    self._set_plan(group, number)

    def set_round(self, quanta_bytes: int) -> None:
        """Takes the sum of the busy queues' quanta. A plan may have to wait for all of their turns,
        and it loses that part of its rate unless its burst lets it catch up afterwards.
        """
        round_s = 8 * quanta_bytes / self._rate_bps
        burst_s = min(max(_PLAN_BURST_S, 1.5 * round_s), _LONGEST_PLAN_BURST_S)
        if not burst_s / 1.5 <= self._plan_burst_s <= 2 * burst_s:
            self._plan_burst_s = burst_s
            for number, rate_bps in self._plans.values():
                self._set_limit(number, _TOP, rate_bps, burst_s)

    def queues(
        self, owners: Sequence[int], names: Sequence[Hashable], groups: Sequence[str | None]
    ) -> Ints:
        """The rows of these queues, which are created if they are missing. Until a queue can be
        created, the standing queue of the same priority stands in for it.
        """
        keys = zip(owners, names, groups, strict=True)
        rows = np.fromiter(map(self._rows.get, keys, repeat(0)), np.int64, len(owners))
        for n in (rows == 0).nonzero()[0].tolist():
            key = owners[n], names[n], groups[n]
            rows[n] = self._rows.get(key) or self._add_named(key)
        self._table.queues.used_at[rows] = self._time
        return rows

    def tune(self, rows: Ints, quanta: Floats, limits_bytes: Floats) -> None:
        """Sets quanta and buffer sizes. Small changes are skipped, to save netlink messages."""
        queues = self._table.queues
        quanta, earlier = quanta.round(), queues.quantum[rows]
        is_due = abs(quanta - earlier) > 0.02 * np.maximum(quanta, earlier)
        for n in _most_urgent(is_due, quanta, earlier):
            queues.quantum[rows[n]] = quanta[n]
            self._set_turn(rows[n])
        wanted = np.minimum(limits_bytes.round(), _LARGEST_BUFFER_BYTES)
        earlier = queues.limit_bytes[rows]
        for n in _most_urgent((earlier < wanted) | (earlier > 2 * wanted), wanted, earlier):
            queues.limit_bytes[rows[n]] = round(1.3 * wanted[n])
            self._set_buffer(rows[n], is_new=False)

    def remove_unused(self) -> bool:
        """Returns whether any queue was removed."""
        queues, rows = self._table.queues, self._own_rows()
        is_idle = (self._time - queues.used_at[rows] > _IDLE_S) & (queues.waiting_bytes[rows] == 0)
        idle = rows[is_idle & (queues.number[rows] >= _NUMBERS.start)].tolist()
        if gone := {row for row in idle if self._remove_class(queues.number.item(row))}:
            self._table.remove(np.fromiter(gone, np.int64))
            self._rows = {key: row for key, row in self._rows.items() if row not in gone}
        used = set(queues.plan[rows].tolist())
        for group, (number, _) in list(self._plans.items()):
            if number not in used and self._remove_class(number):
                del self._plans[group]
        return bool(gone)

    def send(self) -> None:
        """Sends the pending changes. If the kernel refuses one, `read` installs the tree again."""
        self._visits = 0
        try:
            if self._htb:
                self._htb.send()
        except OSError as error:
            if interfaces.find_index(self.name) == self.index:
                log.warning("cannot change the queues of %s: %s", self.name, error.strerror)
            self.remove()

    def _has_new_mtu(self) -> bool:
        """A new MTU needs a new tree, since TBF drops packets above the size it was set up for."""
        with suppress(OSError):
            return interfaces.mtu(self.name) + _HEADER_BYTES != self.frame_bytes
        return False

    def _install_again(self, rate_bps: float) -> None:
        index = interfaces.find_index(self.name)
        if index and index == self.index:
            log.warning("the queues of %s have been removed or changed; renewing them", self.name)
        try:
            self.install(rate_bps)
        except FlowrttError as error:
            if index and not self._has_complained:
                log.warning("going on without real queues for now: %s", error)
                self._has_complained = True

    def _set_limit(self, number: int, parent: int, rate_bps: float, burst_s: float) -> None:
        assert self._htb
        # HTB accepts no negative overhead. The rate is raised instead, by the amount that is exact
        # for full-sized packets.
        rate_bps *= self.frame_bytes / (self.frame_bytes + min(0, self._extra_bytes))
        self._htb.set_limit(number, parent, rate_bps, burst_s, max(0, self._extra_bytes))

    def _own_rows(self) -> Ints:
        return np.equal(self._table.queues.shaper, self.number).nonzero()[0]

    def _may_change_tree(self) -> bool:
        """Whether this step has time to add or remove one more class."""
        if self._visits >= _MOST_VISITS:
            return False
        self._visits += _VISITS_IN_A_CHANGE + len(self._rows) + len(self._plans)
        return True

    def _new_number(self) -> int:
        """For a new class, or 0 if there can be none now. Numbers are reused as late as can be."""
        if not self._may_change_tree():
            return 0
        return next(self._unused, 0) or (self._freed.popleft() if self._freed else 0)

    def _set_plan(self, group: str, number: int) -> None:
        self._plans[group] = number, self._plans_bps[group]
        self._set_limit(number, _TOP, self._plans_bps[group], self._plan_burst_s)

    def _add_named(self, key: QueueKey) -> int:
        owner, name, group = key
        priority = _PRIORITIES.get(name, BULK) if group and not owner else BULK
        if group and group not in self._plans and (number := self._new_number()):
            self._set_plan(group, number)
        if (group and group not in self._plans) or not (number := self._new_number()):
            return self.standing[priority]
        row = self._rows[key] = self._add(number, group, priority)
        return row

    def _add(self, number: int, group: str | None, priority: int) -> int:
        plan, plan_bps = self._plans.get(group or "", (0, math.inf))
        row = self._table.add()
        queues = self._table.queues
        queues.shaper[row], queues.number[row], queues.plan[row] = self.number, number, plan
        queues.priority[row], queues.quantum[row] = priority, self.frame_bytes
        queues.limit_bytes[row] = _usual_limit(min(self._rate_bps, plan_bps))
        self._set_turn(row)
        self._set_buffer(row, is_new=True)
        return row

    def _set_turn(self, row: int) -> None:
        assert self._htb
        queues = self._table.queues
        number, parent = queues.number.item(row), queues.plan.item(row) or _TOP
        self._htb.set_turn(number, parent, queues.quantum.item(row), queues.priority.item(row))

    def _set_buffer(self, row: int, is_new: bool) -> None:
        assert self._htb
        queues, largest = self._table.queues, self.frame_bytes + _ROOM_FOR_TAGS
        self._htb.set_buffer(queues.number.item(row), queues.limit_bytes.item(row), largest, is_new)

    def _remove_class(self, number: int) -> bool:
        assert self._htb
        if is_allowed := self._may_change_tree():
            self._htb.remove_class(number)
            self._freed.append(number)
        return is_allowed
