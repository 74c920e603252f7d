"""One step of queue management: observe, ask the policy, and write its verdicts."""

from collections.abc import Mapping, Sequence
from time import monotonic, process_time
from typing import NamedTuple, Self

import numpy as np

from flowrtt.access.queues import AccessQueues
from flowrtt.aqm.direction import Direction
from flowrtt.aqm.flow_tables import FlowTables
from flowrtt.aqm.flows import Listed, with_fixed_rtt
from flowrtt.aqm.hosts import Hosts
from flowrtt.aqm.lull import Lull
from flowrtt.aqm.policies import BUILT_IN
from flowrtt.aqm.policy_thread import PolicyHungError, PolicyThread
from flowrtt.aqm.running_policy import RunningPolicy
from flowrtt.aqm.trace import Trace
from flowrtt.aqm.verdicts import LEAVE_ALONE, Verdicts
from flowrtt.collector.binding import Collector
from flowrtt.common.rates import FASTEST_BPS, SLOWEST_BPS
from flowrtt.common.user_thread import HUNG_S
from flowrtt.dataplanes import DataPlane
from flowrtt.errors import FlowrttError
from flowrtt.policy import FlowState, LinkState, Verdict
from flowrtt.records import PolicyStatus
from flowrtt.rows.arrays import Rows, as_rows

# Queue management aims to use at most this fraction of a core, which leaves time for events and for
# forwarding. After a costly step it rests in proportion.
_MOST_OF_CORE = 0.4
_LONGEST_REST_S = 0.15  # well under VERDICT_LIFE_US, so that verdicts do not expire in a rest
_Observed = dict[int, tuple[LinkState, Listed]]  # the keys are the links' numbers


class _Answer(NamedTuple):
    verdicts: Verdicts
    objects: tuple[LinkState, list[FlowState], Mapping[int, Verdict]] | None = None  # for the trace


class QueueManager:
    """A context manager: entering it installs the real queues, and leaving it removes them."""

    def __init__(
        self,
        plane: DataPlane,
        collector: Collector,
        policy: RunningPolicy,
        hosts: Hosts,
        tables: FlowTables,
        access: AccessQueues,
        directions: Sequence[Direction],
        fixed_rtt_ms: float | None,
    ) -> None:
        self.policy, self.directions = policy, directions
        self.trace: Trace | None = None
        self._plane, self._collector, self._hosts = plane, collector, hosts
        self._tables, self._fixed_rtt_ms = tables, fixed_rtt_ms
        self._access, self._due_at = access, 0.0
        self._shapers = [(s, d) for d in directions if d.queues for s in d.queues.shapers]
        self._thread = PolicyThread[dict[int, _Answer]]()
        self._has_asked = False
        # Only with a WAN is every packet counted at once, in both directions.
        links = [plane.link + number for number in range(len(directions))]
        self._lull = Lull(links) if plane.settings.has_wan else None

    def check(self) -> None:
        """Raises FlowrttError if the real queues could not be installed. It changes nothing."""
        for shaper, _ in self._shapers:
            shaper.check()

    def __enter__(self) -> Self:
        try:
            for shaper, direction in self._shapers:
                shaper.install(direction.rate_bps or FASTEST_BPS)
                direction.renew_verdicts(self._plane.now_us())  # so that it shapes from the start
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        for shaper, _direction in self._shapers:
            shaper.remove()

    @property
    def overflowed(self) -> int:
        return sum(shaper.drops for shaper, _ in self._shapers)

    def status(self) -> PolicyStatus:
        policy, dry_run = self.policy, bool(self._plane.settings.dry_run)
        rate_bps = self.directions[0].rate_bps
        return PolicyStatus(policy.name, policy.parameters, dry_run, policy.error, rate_bps)

    def set_link_rate(self, rate_bps: float, name: str | None = None) -> None:
        if not SLOWEST_BPS <= rate_bps <= FASTEST_BPS:
            raise FlowrttError(f"the rate is {rate_bps:g}; give bits per second from 10k to 400G")
        named = [direction for direction in self.directions if direction.name == name]
        if not named and self._plane.settings.has_wan:
            raise FlowrttError("both directions are managed; name download or upload")
        if not named:
            raise FlowrttError("only one link is managed, without --wan; name no direction")
        named[0].set_rate(rate_bps)

    def step(self) -> None:
        """To spare the processor, steps are left out in a lull, and after a costly step."""
        if self._thread.is_busy or (monotonic() >= self._due_at and not self._sits_out_lull()):
            began = process_time()
            self.take_step()
            rest_s = (process_time() - began) * (1 / _MOST_OF_CORE - 1)
            self._due_at = monotonic() + min(rest_s, _LONGEST_REST_S)

    def doze(self, until_us: int) -> None:
        """In a lull, waits until then, or until traffic comes."""
        if self._lull and self._may_rest() and not self._thread.is_busy and self._lull.set_alarms():
            self._plane.doze(until_us)

    def _may_rest(self) -> bool:
        """A user's policy and a trace are promised every step, so they know no lull."""
        return not self.trace and self.policy.name in BUILT_IN

    def _sits_out_lull(self) -> bool:
        if not (self._lull and self._may_rest()):
            return False
        now_us = self._plane.now_us()
        has_flows = any(direction.flow_count for direction in self.directions)
        has_backlog = any(d.queues and d.queues.has_backlog for d in self.directions)
        if self._lull.look(now_us, has_backlog, has_flows):
            if self._lull.ended_us:
                for direction in self.directions:
                    direction.skip_to(self._lull.ended_us)
            return False
        for direction in self.directions:
            direction.renew_verdicts(now_us)
        if self._lull.has_packets:  # an empty link shows the paths' base delays best
            self._access.step(now_us, self.directions[-1].queues)
        return True

    def take_step(self) -> None:
        if self._has_asked and self.policy.name in BUILT_IN:
            # On a slow processor, a rest and a step together last nearly as long as a verdict.
            for direction in self.directions:
                direction.renew_verdicts(self._plane.now_us())
        answers = None if self._thread.is_busy else self._ask()
        if self._thread.is_busy:
            answers = self._collect()
        if answers is None:
            return
        for number, direction in enumerate(self.directions):
            answer = answers.get(number)
            direction.enforce(answer.verdicts if answer else None, self._plane.now_us())
            if self.trace and answer and answer.objects:
                self.trace.add(*answer.objects)
        if self._has_asked:
            self._plane.publish_verdicts()

    def _ask(self) -> dict[int, _Answer] | None:
        """Returns the answers, or None if the policy is working on them in its thread."""
        rows, asked = self._observe()
        self._has_asked = bool(asked)
        if not self.trace and (answers := self._decide_at_once(asked)) is not None:
            return answers
        self._thread.start(
            lambda: {number: self._decide(number, *seen, rows) for number, seen in asked.items()},
            is_trusted=self.policy.name in BUILT_IN,
        )
        return None

    def _collect(self) -> dict[int, _Answer] | None:
        try:
            return self._thread.collect(self.policy.name)
        except PolicyHungError:
            self.policy.disable(f"decide did not return within {HUNG_S} s")
            return {}

    def _observe(self) -> tuple[Rows, _Observed]:
        self._hosts.take_up_changes()
        now_us = self._plane.now_us()
        for direction in self.directions:
            direction.read_queues(now_us)
        self._access.step(now_us, self.directions[-1].queues)
        rows = as_rows(self._collector.managed_rows(now_us), "managed_row")
        if self._fixed_rtt_ms:
            rows = with_fixed_rtt(rows, self._fixed_rtt_ms)
        has_wan = self._plane.settings.has_wan
        placements = self._tables.placements(rows["id"].astype(np.int64)) if has_wan else None
        observed = enumerate(direction.observe(rows, placements) for direction in self.directions)
        return rows, {number: seen for number, seen in observed if seen}

    def _decide_at_once(self, asked: _Observed) -> dict[int, _Answer] | None:
        """Our policies that work on columns are quick and cannot hang, so they need no thread."""
        answers = {}
        for number, seen in asked.items():
            if (verdicts := self.policy.decide_columns(*seen, number)) is None:
                return None
            answers[number] = _Answer(verdicts)
        return answers

    def _decide(self, number: int, link: LinkState, flows: Listed, rows: Rows) -> _Answer:
        states = self.directions[number].states(link, flows, rows)
        fastest_first = [states[n] for n in np.argsort(-flows.rate_bps, kind="stable").tolist()]
        decided = self.policy.decide(link, fastest_first, number)
        verdicts = Verdicts.of([decided.get(n, LEAVE_ALONE) for n in flows.id.tolist()])
        return _Answer(verdicts, (link, fastest_first, decided))
