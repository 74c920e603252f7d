"""One link's real queues: which queues exist, which flows wait in each, and each queue's share.

Each host has a queue. It takes the host's flows, unless their verdicts name another queue. It also
takes the host's mice and light traffic once they exceed their allowance for going first. Without a
WAN no hosts are known, and each flow has a queue instead.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

import numpy as np

from flowrtt.aqm.columns import (
    Columns,
    Flags,
    Floats,
    Ints,
    Recall,
    clamped,
    first_known,
    locate,
    numbered,
    sums,
)
from flowrtt.aqm.flow_tables import FlowTables, packed_rate
from flowrtt.aqm.flows import Listed
from flowrtt.aqm.hosts import Hosts
from flowrtt.aqm.queue_finder import QueueFinder
from flowrtt.aqm.queue_table import QueueTable
from flowrtt.aqm.roster import Roster
from flowrtt.aqm.shaper import FIRST, SHORT, Shaper
from flowrtt.aqm.verdicts import LARGEST_WINDOW, Verdicts
from flowrtt.policy import LinkState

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
# The largest quantum, in frames. A queue sends its whole quantum at once, so a larger quantum would
# make bursts.
_MOST_FRAMES_IN_TURN = 32
# A queue's buffer holds the windows of its capped flows, plus this much time at the queue's share.
# The extra room is for flows that have no cap.
_SPARE_S = 0.15
_LEAST_SPARE_BYTES = 30_000  # about 20 full packets, so that an initial window always fits


@dataclass
class _Uses(Columns):
    """What this step's verdicts ask of each queue that listed flows wait in."""

    row: Ints  # in the table of queues
    host: Ints  # or 0
    bulk_bps: Floats  # the sum of the shares of its flows that do not go first
    light_bps: Floats
    window_bytes: Floats
    favour: Floats


def _spare_bytes(rate_bps: Floats) -> Floats:
    return np.maximum(_LEAST_SPARE_BYTES, rate_bps / 8 * _SPARE_S)


class RealQueues:
    """A download has one shaper for each LAN interface. Any other link has a single shaper."""

    def __init__(
        self,
        shapers: Sequence[Shaper],
        table: QueueTable,
        tables: FlowTables,
        hosts: Hosts,
        number: int,
    ) -> None:
        self.shapers, self._table, self._tables = shapers, table, tables
        self._hosts, self._number, self._roster = hosts, number, Roster(hosts, number)
        self._finder, self._flow_queues = QueueFinder(shapers, table, hosts, number), Recall()
        self._edition: object = None
        self._level_bps = self._least_bps = 1.0
        self._light_bps = 0.0
        self.has_backlog = self.may_delay_acks = False

    @property
    def drops(self) -> int:
        return sum(shaper.drops for shaper in self.shapers)

    @property
    def are_installed(self) -> bool:
        return any(shaper.index for shaper in self.shapers)

    def read(self, time: float, rate_bps: float) -> None:
        for shaper in self.shapers:
            shaper.read(time, rate_bps)
        self._finder.time = time
        self.has_backlog = bool(self._table.queues.waiting_bytes.any())

    @property
    def backlog(self) -> int:
        """The bytes that wait for the link. Queues that are under a plan's limit do not count."""
        return int(self._table.queues.waiting_bytes @ (self._table.queues.plan == 0))

    def waits_ms(self, ids: Ints, if_unlisted: float = 0) -> Floats:
        """The delay in each flow's queue. An unlisted flow's queue is unknown."""
        rows = self._rows_of(ids)
        return np.where(rows, self._table.queues.wait_ms(rows), if_unlisted)

    def known_waits_ms(self, ids: Sequence[int]) -> list[float | None]:
        """An unlisted flow's delay is 0 if all queues are empty, and None otherwise."""
        if not self.has_backlog:
            return [0] * len(ids)
        waits_ms = self.waits_ms(np.array(ids, np.int64), -1).tolist()
        return [None if ms < 0 else ms for ms in waits_ms]

    def sent_bps(self, ids: Ints) -> Floats:
        """The rate at which each flow's queue sent in the last step."""
        rows = self._rows_of(ids)
        return np.where(rows, self._table.queues.just_sent_bps[rows], inf)

    def place(self, link: LinkState, rate_bps: float, flows: Listed, verdicts: Verdicts) -> None:
        """Sets up the queues that the verdicts need, and tells the data plane which to use.

        `rate_bps` is the total rate of all the shapers.
        """
        for shaper in self.shapers:
            shaper.set_plans(self._hosts.plans_bps[self._number])
        earlier, self._edition = self._edition, self._current_edition()
        if is_renewed := earlier != self._edition:
            self._finder.forget()
        # Only the hosts in the data plane's table have queues.
        owners = flows.host * (self._hosts.columns.number[flows.host] > 0)
        names = verdicts.queue
        if not owners.all():
            names = np.where(owners | names.astype(bool), names, flows.id)
        rows = self._finder.rows(owners, names)
        self._flow_queues.keep(flows.id, rows)
        uses = _gather(flows, verdicts, owners, rows)
        self._measure(link, uses)
        # ACKs go first only within their host's allowance. If the unlisted load is above that
        # allowance, ACKs may be waiting behind bulk traffic.
        unlisted_bps = link.load_bps - float(flows.load_bps.sum())
        self.may_delay_acks = self.has_backlog and unlisted_bps > min(self._light_bps, rate_bps / 2)
        hosts = self._roster.to_place(link.time, uses.host[uses.bulk_bps > 0], is_renewed)
        placed = [
            (hosts[at], self._queues_of(s, hosts[at], uses)) for s, at in self._finder.split(hosts)
        ]
        weights_bps = self._weights_bps(uses)
        limits_bytes = 1.1 * uses.window_bytes + _spare_bytes(weights_bps)
        self._tune(uses.row, weights_bps, limits_bytes, uses.favour)
        self._set_rates(rate_bps, uses)
        if self._roster.reviewed_at == link.time:
            self._remove_unused()
        for shaper in self.shapers:
            shaper.send()
        # The HTB classes exist only after `send`, so the data plane is told of them last.
        for some_hosts, queues in placed:
            self._announce(link, some_hosts, *self._table.queues.number[queues])
        numbers, light_bps = self._table.queues.number[rows], verdicts.share_bps * verdicts.first
        self._tables.write_placements(flows.id[rows > 0], numbers[rows > 0], light_bps[rows > 0])

    def _current_edition(self) -> object:
        """It changes whenever the hosts' rows do, and when a shaper is installed or removed."""
        return self._hosts.edition, [(s.index, s.installations) for s in self.shapers]

    def _remove_unused(self) -> None:
        for shaper in self.shapers:
            if shaper.index and shaper.remove_unused():
                self._finder.forget()

    def _rows_of(self, ids: Ints) -> Ints:
        return self._flow_queues.of(ids, 0).astype(np.int64)

    def _measure(self, link: LinkState, uses: _Uses) -> None:
        """Works out the three rates from which this step's queues are sized.

        `_level_bps` is the share of a busy group of weight 1, and is also used for a group that has
        no verdicts. `_least_bps` is the share that earns a quantum of one frame. `_light_bps` is
        the rate up to which a host's light traffic goes first.
        """
        columns = self._hosts.columns
        weights, plans_bps = columns.weight[uses.host], columns.plans_bps[uses.host, self._number]
        # Each queue without a host gets one share of the link.
        units = np.where(uses.host, 2 * self._roster.units(uses.host), 2 * uses.row + 1)
        totals = sums(units, uses.bulk_bps / weights)
        self._level_bps = float(totals.max(initial=0)) or link.rate_bps
        uses.favour[totals[units] * weights > _AT_PLAN * plans_bps] = _PLAN_FAVOUR
        self._make_room_for_mice(uses)
        bulk_bps = self._weights_bps(uses)[(uses.bulk_bps > 0) | (uses.light_bps == 0)]
        if len(bulk_bps):
            self._least_bps = max(bulk_bps.min(), bulk_bps.max() / _MOST_FRAMES_IN_TURN)
        else:
            self._least_bps = self._level_bps / self._roster.most_siblings
        self._light_bps = link.rate_bps / max(2, int(np.count_nonzero(totals)))

    def _make_room_for_mice(self, uses: _Uses) -> None:
        """If all of a host's bulk flows are in other queues, the host's own queue holds only mice.
        What those mice send is taken off the other queues' shares, up to half of those shares.
        """
        if not len(busy := ((uses.host > 0) & (uses.bulk_bps > 0)).nonzero()[0]):
            return
        firsts, at = numbered(uses.host[busy])
        own = self._finder.rows(uses.host[busy[firsts]])
        has_only_mice = sums(at, uses.row[busy] == own[at]) == 0
        parts = np.minimum(0.5, self._table.queues.sent_bps[own] / sums(at, uses.bulk_bps[busy]))
        uses.bulk_bps[busy] *= 1 - (parts * has_only_mice)[at]

    def _usual_bps(self, hosts: Ints) -> Floats:
        return self._level_bps * self._hosts.columns.weight[hosts] / self._roster.siblings(hosts)

    def _weights_bps(self, uses: _Uses) -> Floats:
        given_bps = first_known(uses.bulk_bps, uses.light_bps)
        return given_bps if given_bps.all() else first_known(given_bps, self._usual_bps(uses.host))

    def _tune(
        self, rows: Ints, weights_bps: Floats, limits_bytes: Floats, favour: Floats | float = 1
    ) -> None:
        queues = self._table.queues
        queues.weight_bps[rows] = weights_bps
        frames = favour * clamped(weights_bps / self._least_bps, 1, _MOST_FRAMES_IN_TURN)
        for shaper in self.shapers:
            if len(at := (queues.shaper[rows] == shaper.number).nonzero()[0]):
                shaper.tune(rows[at], frames[at] * shaper.frame_bytes, limits_bytes[at])

    def _queues_of(self, shaper: Shaper, hosts: Ints, uses: _Uses) -> Ints:
        """Three rows for each host: its own queue, the queue for its light traffic, and the queue
        for its mice. If the host has a plan, all three count against that plan.
        """
        own, is_busy = self._finder.rows(hosts), self._roster.is_busy(hosts)
        # If listed flows use the host's queue, it is sized from their shares. Otherwise it holds
        # only mice. A busy host's mice then get the smallest quantum, and an idle host's mice get a
        # host's usual share.
        is_for_mice: Flags = locate(uses.row, own) < 0
        usual_bps = self._usual_bps(hosts)
        weights_bps = np.where(is_busy, self._least_bps, usual_bps)
        most_bps = np.minimum(usual_bps, self._hosts.columns.plans_bps[hosts, self._number])
        self._tune(own[is_for_mice], weights_bps[is_for_mice], _spare_bytes(most_bps[is_for_mice]))
        first, short = (np.full(len(hosts), shaper.standing[n]) for n in (FIRST, SHORT))
        if (has_plan := self._table.queues.plan[own] > 0).any():
            # Each queue costs time in every step. Mice need a queue of their own only to overtake
            # their host's bulk flows, so an idle host's mice use the host's queue.
            short[has_plan] = own[has_plan]
            for rows, name, at in (first, FIRST, has_plan), (short, SHORT, has_plan & is_busy):
                groups = self._finder.plans(hosts[at])
                rows[at] = shaper.queues([0] * len(groups), [name] * len(groups), groups)
        return np.array([own, first, short])

    def _announce(self, link: LinkState, hosts: Ints, own: Ints, first: Ints, short: Ints) -> None:
        """Gives the data plane the numbers of the hosts' queues, and the hosts' allowances."""
        columns, target = self._hosts.columns, self._hosts.queues(self._number)
        at = columns.number[hosts] - 1
        most_bps = np.minimum(columns.plans_bps[hosts, self._number], link.rate_bps)
        light_bps = np.minimum(self._light_bps, most_bps / 2)
        target["light_rate"][at] = packed_rate(light_bps)
        target["mice_rate"][at] = packed_rate(_MICE * light_bps)
        burst_bytes = np.minimum(most_bps / 8 * _MICE_BURST_S, _MICE_BURST_BYTES)
        target["mice_burst_bytes"][at] = burst_bytes.round()
        target["first_queue"][at], target["short_queue"][at] = first, short
        target["queue"][at] = own

    def _set_rates(self, rate_bps: float, uses: _Uses) -> None:
        """Each shaper gets the rate that the others do not use, and at least its flows' shares."""
        queues, count = self._table.queues, len(self.shapers)
        sent_bps = sums(queues.shaper, queues.sent_bps, count + 1).tolist()
        shapers = queues.shaper[uses.row]
        shares_bps = sums(shapers, uses.bulk_bps, count + 1).tolist()
        quanta = sums(shapers, queues.quantum[uses.row] * (uses.bulk_bps > 0), count + 1).tolist()
        for shaper in self.shapers:
            least_bps = max(min(shares_bps[shaper.number], rate_bps), rate_bps / 2 / count)
            if shaper.index:
                shaper.set_rate(max(rate_bps - sum(sent_bps) + sent_bps[shaper.number], least_bps))
                shaper.set_round(quanta[shaper.number])


def _gather(flows: Listed, verdicts: Verdicts, owners: Ints, rows: Ints) -> _Uses:
    """`rows` has each flow's queue, or 0."""
    firsts, at = numbered(rows)
    used = rows[firsts]
    light_bps = np.zeros(len(used))
    np.maximum.at(light_bps, at[verdicts.first], verdicts.share_bps[verdicts.first])
    windows = clamped(verdicts.window_bytes, flows.least_window_bytes, LARGEST_WINDOW)
    uses = _Uses(
        row=used,
        host=owners[firsts],
        bulk_bps=sums(at, verdicts.share_bps * ~verdicts.first),
        light_bps=light_bps,
        window_bytes=sums(at, windows * (verdicts.window_bytes > 0)),
        favour=np.ones(len(used)),
    )
    return uses if rows.all() else uses.take(used.nonzero()[0])
