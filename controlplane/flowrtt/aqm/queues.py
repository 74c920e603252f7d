"""One link's real queues: which queues exist, which flows wait in each, and each queue's share.

Each host has a queue. It takes the host's flows, unless their verdicts name another queue. It also
takes the host's mice and light traffic once they exceed their allowance for going first. Without a
WAN no hosts are known, and each flow has a queue instead.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from math import inf

from flowrtt._native import lib
from flowrtt.aqm.flows import Listed
from flowrtt.aqm.hosts import Host, Hosts
from flowrtt.aqm.shaper import FIRST, SHORT, Queue, Shaper
from flowrtt.aqm.verdicts import LEAVE_ALONE, packed_rate
from flowrtt.policy import LinkState, Verdict

# A host's mice go before bulk flows at up to this fraction of the host's light rate. The limit
# keeps a host from gaining more than its share by opening many short connections.
_MICE = 0.15
# Mice may also go first in a burst of about one web page. On a slow link or plan the burst is
# limited in time instead, so that it does not hold up the other flows for long.
_MICE_BURST_BYTES, _MICE_BURST_S = 200_000, 0.1
# A group is at its plan's limit if its shares add up to this fraction of the plan. It is just under
# 1, so that small errors in the shares do not hide the limit.
_AT_PLAN = 0.97
# HTB skips a group's turn whenever the group is at its plan's limit. Such a group's quantum is
# multiplied by this factor, to make up for the turns that it misses.
_PLAN_FAVOUR = 2
# A silent host keeps its queues for this long. The data plane remembers a host for twice as long,
# so we let go of its entry before the entry can be reused.
_HOST_KEPT_S = 30
# The queues of all hosts are updated this often. In the steps between, only hosts that are new or
# have changed between busy and idle are updated, which saves time.
_REVIEW_S = 1
# The largest quantum, in frames. A queue sends its whole quantum at once, so a larger quantum would
# make bursts.
_MOST_FRAMES_IN_TURN = 32
# A queue's buffer holds the windows of its capped flows, plus this much time at the queue's share.
# The extra room is for flows that have no cap.
_SPARE_S = 0.15
_LEAST_SPARE_BYTES = 30_000  # about 20 full packets, so that an initial window always fits


@dataclass(slots=True)
class _Use:
    """What this step's verdicts ask of a queue."""

    shaper: Shaper
    queue: Queue
    host: Host | None
    bulk_bps: float = 0  # the sum of the shares of its flows that do not go first
    light_bps: float = 0
    window_bytes: float = 0
    favour: float = 1


def _spare_bytes(rate_bps: float) -> float:
    return max(_LEAST_SPARE_BYTES, rate_bps / 8 * _SPARE_S)


def _unit(host: Host | None) -> object:
    """What gets one share of the link. A host without a group is a group of its own."""
    return host and (host.group or host)


class RealQueues:
    """A download has one shaper for each LAN interface. Any other link has a single shaper."""

    def __init__(self, shapers: Sequence[Shaper], hosts: Hosts, number: int) -> None:
        self.shapers, self._hosts, self._number = shapers, hosts, number
        self._flow_queues: dict[int, Queue] = {}
        self._uses: dict[int, _Use] = {}  # keyed by id(queue)
        self._placed_hosts: set[Host] = set()
        self._busy_hosts: set[Host | None] = set()
        self._siblings = Counter[object]()  # for each group, how many hosts have sent lately
        self._placed_at = self._reviewed_at = 0.0
        self._installations, self.has_backlog = 0, False
        self._level_bps = self._least_bps = 1.0
        self._light_bps = 0.0
        self.may_delay_acks = False

    @property
    def drops(self) -> int:
        return sum(shaper.drops for shaper in self.shapers)

    @property
    def are_installed(self) -> bool:
        return any(shaper.index for shaper in self.shapers)

    def read(self, time: float, rate_bps: float) -> None:
        for shaper in self.shapers:
            shaper.read(time, rate_bps)
        self.has_backlog = any(q.waiting_bytes for s in self.shapers for q in s.queues.values())

    @property
    def backlog(self) -> int:
        """The bytes that wait for the link. Queues that are under a plan's limit do not count."""
        queues = (queue for shaper in self.shapers for queue in shaper.queues.values())
        return sum(queue.waiting_bytes for queue in queues if not queue.group)

    def wait_ms(self, flow_id: int) -> float | None:
        """The delay in the flow's queue. An unlisted flow's queue is unknown, so its delay is 0 if
        all queues are empty, and None otherwise.
        """
        if queue := self._flow_queues.get(flow_id):
            return queue.wait_ms
        return None if self.has_backlog else 0

    def sent_bps(self, flow_id: int) -> float:
        """The rate at which the flow's queue sent in the last step."""
        queue = self._flow_queues.get(flow_id)
        return queue.just_sent_bps if queue else inf

    def place(
        self,
        link: LinkState,
        rate_bps: float,
        flows: Sequence[Listed],
        verdicts: Mapping[int, Verdict],
    ) -> None:
        """Sets up the queues that the verdicts need, and tells the data plane which to use.

        `rate_bps` is the total rate of all the shapers.
        """
        uses = self._gather(flows, verdicts)
        self._measure(link, uses)
        # ACKs go first only within their host's allowance. If the unlisted load is above that
        # allowance, ACKs may be waiting behind bulk traffic.
        unlisted_bps = link.load_bps - sum(flow.state.load_bps for flow in flows)
        self.may_delay_acks = self.has_backlog and unlisted_bps > min(self._light_bps, rate_bps / 2)
        hosts = self._hosts_to_place(link, {use.host for use in uses if use.bulk_bps})
        placed = [(host, *self._queues_of(host)) for host in hosts if self._shaper_of(host)]
        for use in uses:
            self._tune(use)
        self._set_rates(rate_bps, uses)
        for shaper in self.shapers:
            if shaper.index and self._reviewed_at == link.time:
                shaper.remove_unused()
            shaper.send()
        # The HTB classes exist only after `send`, so the data plane is told of them last.
        for host, queue, first, short in placed:
            target = self._hosts.queues_of(host, self._number)
            most_bps = min(host.plans_bps[self._number] or inf, link.rate_bps)
            light_bps = min(self._light_bps, most_bps / 2)
            target.light_rate, target.mice_rate = map(packed_rate, (light_bps, _MICE * light_bps))
            target.mice_burst_bytes = round(min(most_bps / 8 * _MICE_BURST_S, _MICE_BURST_BYTES))
            target.first_queue, target.short_queue = first.number, short.number
            target.queue = queue.number
        for flow in flows:
            if flow.placement and (found := self._flow_queues.get(flow.state.id)):
                verdict = verdicts.get(flow.state.id, LEAVE_ALONE)
                flow.placement.light_rate = packed_rate((verdict.share_bps or 0) * verdict.first)
                flow.placement.queue = found.number

    def _shaper_of(self, host: Host | None) -> Shaper | None:
        """The shaper that the host's packets pass, or None while its interface is missing."""
        is_only = len(self.shapers) == 1
        fitting = (s for s in self.shapers if is_only or (host and s.index == host.interface))
        return next((shaper for shaper in fitting if shaper.index), None)

    def _queue(self, shaper: Shaper, host: Host | None, name: object) -> Queue:
        plan_bps = host.plans_bps[self._number] if host else None
        if host and host.group and plan_bps:
            shaper.set_plan(host.group, plan_bps)
        owner = host.number if host else 0
        return shaper.queue((owner, name), host.group if host and plan_bps else None)

    def _gather(self, flows: Sequence[Listed], verdicts: Mapping[int, Verdict]) -> list[_Use]:
        self._flow_queues, self._uses = {}, {}
        uses = self._uses
        for state, host, *_ in flows:
            host = host if host and host.number else None
            if not (shaper := self._shaper_of(host)):
                continue
            verdict = verdicts.get(state.id, LEAVE_ALONE)
            name = verdict.queue or (None if host else state.id)
            queue = self._flow_queues[state.id] = self._queue(shaper, host, name)
            use = uses.get(id(queue)) or uses.setdefault(id(queue), _Use(shaper, queue, host))
            if verdict.first:
                use.light_bps = max(use.light_bps, verdict.share_bps or 0)
            else:
                use.bulk_bps += verdict.share_bps or 0
            if verdict.window_bytes:
                use.window_bytes += max(
                    min(verdict.window_bytes, 2**30), state.least_window_bytes or 0
                )
        return list(uses.values())

    def _measure(self, link: LinkState, uses: Sequence[_Use]) -> None:
        """Works out the three rates from which this step's queues are sized.

        `_level_bps` is the share of a busy group of weight 1, and is also used for a group that has
        no verdicts. `_least_bps` is the share that earns a quantum of one frame. `_light_bps` is
        the rate up to which a host's light traffic goes first.
        """
        totals = defaultdict[object, float](float)
        for use in uses:
            totals[_unit(use.host) or id(use)] += use.bulk_bps / (
                use.host.weight if use.host else 1
            )
        self._level_bps = max(totals.values(), default=0) or link.rate_bps
        for use in uses:
            plan_bps = use.host and use.host.plans_bps[self._number]
            if (
                use.host
                and plan_bps
                and totals[_unit(use.host)] * use.host.weight > _AT_PLAN * plan_bps
            ):
                use.favour = _PLAN_FAVOUR
        self._make_room_for_mice(uses)
        weights = [self._weight_bps(use) for use in uses if use.bulk_bps or not use.light_bps]
        weights += [self._level_bps / max(self._siblings.values(), default=1)] * (not weights)
        self._least_bps = max(min(weights), max(weights) / _MOST_FRAMES_IN_TURN)
        self._light_bps = link.rate_bps / max(2, sum(map(bool, totals.values())))

    def _make_room_for_mice(self, uses: Sequence[_Use]) -> None:
        """If all of a host's bulk flows are in other queues, the host's own queue holds only mice.
        What those mice send is taken off the other queues' shares, up to half of those shares.
        """
        by_host = defaultdict[Host, list[_Use]](list)
        for use in uses:
            if use.host and use.bulk_bps:
                by_host[use.host].append(use)
        for host, own in by_host.items():
            queue = self._queue(own[0].shaper, host, None)
            if not any(use.queue is queue for use in own):
                part = min(0.5, queue.sent_bps / sum(use.bulk_bps for use in own))
                for use in own:
                    use.bulk_bps *= 1 - part

    def _usual_bps(self, host: Host | None) -> float:
        weight = host.weight if host else 1
        return self._level_bps * weight / max(1, self._siblings[_unit(host)])

    def _weight_bps(self, use: _Use) -> float:
        return use.bulk_bps or use.light_bps or self._usual_bps(use.host)

    def _quantum(self, shaper: Shaper, weight_bps: float) -> int:
        frames = min(max(1, weight_bps / self._least_bps), _MOST_FRAMES_IN_TURN)
        return round(frames * shaper.frame_bytes)

    def _tune(self, use: _Use) -> None:
        weight_bps = use.queue.weight_bps = self._weight_bps(use)
        limit_bytes = 1.1 * use.window_bytes + _spare_bytes(weight_bps)
        use.shaper.tune(
            use.queue, round(use.favour * self._quantum(use.shaper, weight_bps)), round(limit_bytes)
        )

    def _hosts_to_place(self, link: LinkState, busy: set[Host | None]) -> Iterable[Host]:
        """The hosts whose queues need updating: those that are new or have just become busy or
        idle, and all hosts at each review.
        """
        installations = sum(shaper.installations for shaper in self.shapers)
        is_due = link.time >= self._reviewed_at + _REVIEW_S or installations != self._installations
        earlier_us, self._placed_at = round(1e6 * self._placed_at), link.time
        was_busy, self._busy_hosts = self._busy_hosts, busy
        if not is_due:
            new = {*self._hosts.seen_since(earlier_us)} - self._placed_hosts
            self._placed_hosts |= new
            return new | {host for host in was_busy ^ busy if host}
        self._reviewed_at, self._installations = link.time, installations
        kept = {*self._hosts.seen_since(round(1e6 * (link.time - _HOST_KEPT_S)))}
        for host in self._placed_hosts - kept:
            target = self._hosts.queues_of(host, self._number)
            target.queue = 0
        sending = self._hosts.seen_since(round(1e6 * (link.time - _REVIEW_S)))
        self._placed_hosts, self._siblings = kept, Counter(map(_unit, sending))
        return kept

    def _queues_of(self, host: Host) -> tuple[Queue, Queue, Queue]:
        """The host's own queue, the queue for its light traffic, and the queue for its mice. If the
        host has a plan, all three count against that plan.
        """
        shaper = self._shaper_of(host)
        assert shaper
        queue = self._queue(shaper, host, None)
        # If listed flows use this queue, `_tune` sizes it from their shares. Otherwise it holds
        # only mice. A busy host's mice then get the smallest quantum, and an idle host's mice get a
        # host's usual share.
        if id(queue) not in self._uses:
            weight_bps = self._least_bps if host in self._busy_hosts else self._usual_bps(host)
            queue.weight_bps = weight_bps
            limit_bytes = _spare_bytes(
                min(self._usual_bps(host), host.plans_bps[self._number] or inf)
            )
            shaper.tune(queue, self._quantum(shaper, weight_bps), round(limit_bytes))
        if not queue.group:
            return queue, shaper.queues[lib.QUEUE_FIRST], shaper.queues[lib.QUEUE_SHORT]
        # Each queue costs time in every step. Mice need a queue of their own only to overtake their
        # host's bulk flows, so an idle host's mice use the host's queue.
        short = shaper.queue("short", queue.group, SHORT) if host in self._busy_hosts else queue
        return queue, shaper.queue("first", queue.group, FIRST), short

    def _set_rates(self, rate_bps: float, uses: Sequence[_Use]) -> None:
        """Each shaper gets the rate that the others do not use, and at least its flows' shares."""
        sent = [sum(queue.sent_bps for queue in s.queues.values()) for s in self.shapers]
        for shaper, own_bps in zip(self.shapers, sent, strict=True):
            busy = [use for use in uses if use.shaper is shaper and use.bulk_bps]
            shares_bps = sum(use.bulk_bps for use in busy)
            least_bps = max(min(shares_bps, rate_bps), rate_bps / 2 / len(self.shapers))
            if shaper.index:
                shaper.set_rate(max(rate_bps - sum(sent) + own_bps, least_bps))
                shaper.set_round(sum(use.queue.quantum for use in busy))
