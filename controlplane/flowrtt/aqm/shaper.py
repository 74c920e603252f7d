"""Our HTB tree on one interface: the link's rate, a limit for each plan, and queues under them.

The eBPF program picks each packet's queue, and a packet with no queue is not shaped. So a tree that
is left behind by a kill -9 passes all traffic. The next start removes that tree.
"""

import logging
import math
from collections import deque
from collections.abc import Hashable
from contextlib import closing, suppress
from dataclasses import dataclass
from time import thread_time

from flowrtt._native import lib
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


@dataclass(slots=True)
class Queue:
    number: int
    group: str | None  # the group whose plan limits this queue
    priority: int
    quantum: int
    limit_bytes: int
    used_at: float = 0
    weight_bps: float = 0
    waiting_bytes: int = 0
    sent_bytes: int = 0
    sent_bps: float = 0  # a mean over a few steps
    just_sent_bps: float = 0
    drops: int = 0

    @property
    def wait_ms(self) -> float:
        return 8e3 * self.waiting_bytes / max(self.sent_bps, self.weight_bps, 1e4)


def _usual_limit(rate_bps: float) -> int:
    return min(max(_LEAST_BUFFER_BYTES, round(rate_bps / 8 * _BUFFER_S)), _LARGEST_BUFFER_BYTES)


def remove_ours(name: str) -> None:
    if index := interfaces.find_index(name):
        with closing(Htb(index)) as htb:
            htb.remove_root()


class Shaper:
    """`overhead` is the bytes that the link adds to each Ethernet frame. `way_out` is advice for
    error messages, which tells the user how to run without real queues.
    """

    def __init__(self, name: str, overhead: int, way_out: str) -> None:
        self.name, self._overhead, self._way_out = name, overhead, way_out
        self.index: int | None = None  # while the tree is installed
        self.queues: dict[Hashable, Queue] = {}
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
        self._free = deque(_NUMBERS)
        self._plans: dict[str, tuple[int, float]] = {}  # each group's class number and rate
        self._rate_bps, self._plan_burst_s = 0, _PLAN_BURST_S
        try:
            self.frame_bytes = interfaces.mtu(self.name) + _HEADER_BYTES
            self._extra_bytes = self._overhead + _HEADER_BYTES * (
                not interfaces.has_ethernet_header(self.name)
            )
            self._htb.add_root()
            self.set_rate(rate_bps)
            for priority, number in enumerate(_STANDING):
                self._add(number, number, None, priority)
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
        self._htb, self.index, self.queues = None, None, {}
        remove_ours(self.name)

    def read(self, time: float, rate_bps: float) -> None:
        """Updates each queue's counters. It also installs the tree again if the tree has gone, as
        happens when the interface is deleted and created again.
        """
        self._time = time
        if time <= self._read_at + self._reading_s / _READING_SHARE:
            return
        step_s, self._read_at, began = time - self._read_at, time, thread_time()
        counts = self._htb.counts() if self._htb else {}
        self._reading_s = thread_time() - began
        if time >= self._checked_at + _RETRY_S or (self._htb and not counts):
            self._checked_at = time
            if not counts or self._has_new_mtu():
                self._install_again(rate_bps)
                return
        for queue in self.queues.values():
            if not (found := counts.get(queue.number)):
                continue
            sent_bps = queue.just_sent_bps = 8 * (found.sent_bytes - queue.sent_bytes) / step_s
            queue.sent_bps += min(1, step_s / 0.2) * (sent_bps - queue.sent_bps)
            self.drops += (found.drops - queue.drops) % 2**32
            queue.sent_bytes, queue.drops = found.sent_bytes, found.drops
            # Some kernels miscount the bytes of a super-packet that TBF has cut up.
            queue.waiting_bytes = min(found.waiting_bytes, found.waiting_packets * self.frame_bytes)

    def set_rate(self, rate_bps: float) -> None:
        if not math.isclose(rate_bps, self._rate_bps, rel_tol=0.002):
            self._rate_bps = rate_bps
            self._set_limit(_TOP, 0, rate_bps, _LINK_BURST_S)
            for number in self.queues.keys() & _STANDING:
                self.tune(self.queues[number], self.frame_bytes, _usual_limit(rate_bps))

    def set_plan(self, group: str, rate_bps: float) -> None:
        number, earlier_bps = self._plans.get(group, (0, 0))
        if rate_bps != earlier_bps and (number or self._free):
            self._plans[group] = number or self._free.popleft(), rate_bps
            self._set_limit(self._plans[group][0], _TOP, rate_bps, self._plan_burst_s)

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

    def queue(self, name: Hashable, group: str | None, priority: int = BULK) -> Queue:
        """The queue with this name under the plan of `group`. It is created if it is missing."""
        if not (queue := self.queues.get((name, group))):
            if not self._free:
                return self.queues[_STANDING[priority]]
            queue = self._add((name, group), self._free.popleft(), group, priority)
        queue.used_at = self._time
        return queue

    def tune(self, queue: Queue, quantum: int, limit_bytes: int) -> None:
        """Sets the quantum and buffer size. Small changes are skipped, to save netlink messages."""
        assert self._htb
        if not math.isclose(quantum, queue.quantum, rel_tol=0.02):
            queue.quantum = quantum
            self._htb.set_turn(queue.number, self._parent(queue), quantum, queue.priority)
        limit_bytes = min(limit_bytes, _LARGEST_BUFFER_BYTES)
        if not limit_bytes <= queue.limit_bytes <= 2 * limit_bytes:
            queue.limit_bytes = round(1.3 * limit_bytes)
            self._set_buffer(queue, is_new=False)

    def remove_unused(self) -> None:
        assert self._htb
        for key, queue in list(self.queues.items()):
            is_unused = self._time - queue.used_at > _IDLE_S and not queue.waiting_bytes
            if is_unused and queue.number in _NUMBERS:
                self._remove_class(self.queues.pop(key).number)
        for group in self._plans.keys() - {queue.group for queue in self.queues.values()}:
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

    def _add(self, key: Hashable, number: int, group: str | None, priority: int) -> Queue:
        assert self._htb
        group = group if group in self._plans else None
        rate_bps = min(self._rate_bps, self._plans[group][1]) if group else self._rate_bps
        limit_bytes = _usual_limit(rate_bps)
        queue = self.queues[key] = Queue(number, group, priority, self.frame_bytes, limit_bytes)
        self._htb.set_turn(number, self._parent(queue), queue.quantum, priority)
        self._set_buffer(queue, is_new=True)
        return queue

    def _set_buffer(self, queue: Queue, is_new: bool) -> None:
        assert self._htb
        largest = self.frame_bytes + _ROOM_FOR_TAGS
        self._htb.set_buffer(queue.number, queue.limit_bytes, largest, is_new)

    def _parent(self, queue: Queue) -> int:
        return self._plans[queue.group][0] if queue.group else _TOP

    def _remove_class(self, number: int) -> None:
        assert self._htb
        self._htb.remove_class(number)
        self._free.append(number)
