"""Our HTB tree on one interface: the link's rate, a limit for each plan, and queues under them.

The eBPF program picks each packet's queue, and a packet with no queue is not shaped. So a tree that
is left behind by a kill -9 passes all traffic. The next start removes that tree.
"""

import logging
import math
from collections import deque
from collections.abc import Hashable, Iterable
from contextlib import closing, suppress
from time import thread_time

import numpy as np

from flowrtt._native import lib
from flowrtt.aqm.columns import Floats, Ints, Numbering, locate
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
# therefore not read at every step.
_READING_SHARE = 0.03
# A queue's owner (a host's number, or 0), its name, and the group whose plan limits it.
QueueKey = tuple[int, Hashable, str | None]
# Under a plan, the queues with these names have a priority. They have no owner.
_PRIORITIES: dict[Hashable, int] = {FIRST: FIRST, SHORT: SHORT}


def _usual_limit(rate_bps: float) -> int:
    return min(max(_LEAST_BUFFER_BYTES, round(rate_bps / 8 * _BUFFER_S)), _LARGEST_BUFFER_BYTES)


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
        self._rows = Numbering(self._add_named)
        self.standing: list[int] = []  # the row of the standing queue of each priority
        self.installations = self.drops = 0
        self.frame_bytes = 1514
        self._rate_bps = self._time = self._checked_at = 0.0
        self._read_at = self._reading_s = 0.0
        self._htb: Htb | None = None
        self._has_complained = False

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
        self._plans: dict[str, tuple[int, float]] = {}  # each group's class number and rate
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
        self._rows.clear()
        remove_ours(self.name)

    def read(self, time: float, rate_bps: float) -> None:
        """Updates each queue's counters. It also installs the tree again if the tree has gone, as
        happens when the interface is deleted and created again.
        """
        self._time = time
        if time <= self._read_at + self._reading_s / _READING_SHARE:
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

    def set_rate(self, rate_bps: float) -> None:
        if not math.isclose(rate_bps, self._rate_bps, rel_tol=0.002):
            self._rate_bps = rate_bps
            self._set_limit(_TOP, 0, rate_bps, _LINK_BURST_S)
            same = np.ones(len(self.standing))
            rows = np.array(self.standing, np.int64)
            self.tune(rows, same * self.frame_bytes, same * _usual_limit(rate_bps))

    def set_plan(self, group: str, rate_bps: float) -> None:
        number, earlier_bps = self._plans.get(group, (0, 0))
        if rate_bps != earlier_bps and (number := number or self._new_number()):
            self._plans[group] = number, rate_bps
            self._set_limit(number, _TOP, rate_bps, self._plan_burst_s)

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

    def queues(self, keys: Iterable[QueueKey]) -> Ints:
        """The rows of these queues, which are created if they are missing. Set a plan before its
        queues.
        """
        rows = self._rows.of(keys)
        self._table.queues.used_at[rows] = self._time
        return rows

    def tune(self, rows: Ints, quanta: Floats, limits_bytes: Floats) -> None:
        """Sets quanta and buffer sizes. Small changes are skipped, to save netlink messages."""
        queues = self._table.queues
        quanta, earlier = quanta.round(), queues.quantum[rows]
        for n in (abs(quanta - earlier) > 0.02 * np.maximum(quanta, earlier)).nonzero()[0].tolist():
            queues.quantum[rows[n]] = quanta[n]
            self._set_turn(rows[n])
        wanted = np.minimum(limits_bytes.round(), _LARGEST_BUFFER_BYTES)
        earlier = queues.limit_bytes[rows]
        for n in ((earlier < wanted) | (earlier > 2 * wanted)).nonzero()[0].tolist():
            queues.limit_bytes[rows[n]] = round(1.3 * wanted[n])
            self._set_buffer(rows[n], is_new=False)

    def remove_unused(self) -> None:
        queues, rows = self._table.queues, self._own_rows()
        is_unused = (self._time - queues.used_at[rows] > _IDLE_S) & (
            queues.waiting_bytes[rows] == 0
        )
        if len(unused := rows[is_unused & (queues.number[rows] >= _NUMBERS.start)]):
            for number in queues.number[unused].tolist():
                self._remove_class(number)
            self._table.remove(unused)
            gone = {*unused.tolist(), *self.standing}  # a stand-in can now get a queue of its own
            for key in [key for key, row in self._rows.items() if row in gone]:
                del self._rows[key]
        used = set(queues.plan[rows].tolist())
        for group in [group for group, (number, _) in self._plans.items() if number not in used]:
            self._remove_class(self._plans.pop(group)[0])

    def send(self) -> None:
        """Sends the pending changes. If the kernel refuses one, `read` installs the tree again."""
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

    def _new_number(self) -> int:
        """0 if there is none left. A number is reused as late as possible."""
        return next(self._unused, 0) or (self._freed.popleft() if self._freed else 0)

    def _add_named(self, key: QueueKey) -> int:
        """If no number is left, the standing queue of the same priority stands in."""
        owner, name, group = key
        priority = _PRIORITIES.get(name, BULK) if group and not owner else BULK
        number = self._new_number()
        return self._add(number, group, priority) if number else self.standing[priority]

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

    def _remove_class(self, number: int) -> None:
        assert self._htb
        self._htb.remove_class(number)
        self._freed.append(number)
