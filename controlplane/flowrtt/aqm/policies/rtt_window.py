"""Fair shares, a full link and next to no queue, by giving each flow the window for its share.

A flow's window is its share times its base RTT. A feedback loop then trims the window until the
flow's rate equals its share. A flow that cannot be capped is signalled (marked or dropped) whenever
it is above its share. Where there are real queues, with_queues.py gives the verdicts.
"""

from collections.abc import Sequence
from math import inf

from flowrtt.aqm.policies.accounts import Account
from flowrtt.aqm.policies.rtt_fair import RttFair
from flowrtt.aqm.policies.share_tree import ShareTree
from flowrtt.aqm.policies.sharing import PAYLOAD_SHARE, can_cap, clamped
from flowrtt.aqm.policies.virtual_link import LEAST_ROOM, VirtualLink
from flowrtt.aqm.policies.windows import window_for
from flowrtt.aqm.policies.with_queues import queued_verdict, shared_queues
from flowrtt.policy import FlowState, LinkState, Policy, Verdict

# With real queues, a flow's account is kept for this long after the flow was last listed. A flow
# that waits in a long queue may be silent for a while, and should not lose its trim.
_REMEMBERED_S = 3
_LEAST_SHARE_BPS = 1000  # so that nothing is divided by 0
# A flow that does not fill its window is assumed to want 5% more than it sends now. That gives it
# room to grow, but the other flows cannot use the margin.
_GROWTH = 1.05
# A flow that reaches this fraction of its share is assumed to be held back by the share, where its
# window cannot show that. Near 1, busy flows would lose their claim with every dip in their rate.
_AT_SHARE = 0.85
# A flow that was signalled within this time is assumed to want more. The time has to cover the gap
# between two signals, but a flow that has slowed down by itself keeps its claim for as long.
_HELD_MS = 10_000
# Most transfers end before their windows have been trimmed. So for its first second, a flow's
# window covers up to 8 ms more than its base RTT, unless an older flow keeps the link full. More
# slack finishes short transfers sooner, at the price of a longer queue.
_YOUNG_S, _YOUNG_SLACK_MS = 1.0, 8
# A flow that cannot be capped is signalled at this multiple of its share. Its sawtooth has to peak
# above the share for its mean rate to equal the share.
_ABOVE_SHARE = 1.15
# A weight scales that peak until the mean rate is right, since congestion controls differ. Narrow
# bounds leave an error, and with wide ones the weight takes long to come back after a change.
_LEAST_WEIGHT, _MOST_WEIGHT = 0.5, 1.4
# How fast the weight corrects an error, per second. A much higher gain would chase the sawtooth.
_WEIGHT_GAIN = 0.3
# A flow whose mean rate is this multiple of its share is taken to be unresponsive. Nearer to 1,
# well-behaved flows would be punished too.
_DEFIANT = 1.2
# Above this pressure (see VirtualLink), packets are dropped even if they could be marked, because
# marks cannot bring a congestion window below two segments.
_MARKS_FAIL = 0.5


class RttWindow(Policy):
    target_ms = 3.0
    drain_ms = 400.0  # the time in which a queue above the target should drain
    gain = 1.5  # how fast a window's trim corrects an error in the flow's rate, per second

    def __init__(self) -> None:
        self._accounts: dict[int, Account] = {}
        self._virtual = VirtualLink()
        self._marking = RttFair()
        self._is_kept_full = False

    def decide(self, link: LinkState, flows: Sequence[FlowState]) -> dict[int, Verdict]:
        since = link.time - _REMEMBERED_S * link.has_queues
        accounts = {n: account for n, account in self._accounts.items() if account.seen_at > since}
        accounts |= {f.id: self._accounts.get(f.id) or Account.opened(f) for f in flows}
        self._accounts, tree, capacity = accounts, ShareTree(flows), link.rate_bps
        for flow in flows:
            accounts[flow.id].follow(link, flow)
        if not link.has_queues:
            capacity = self._virtual.capacity(
                link, flows, self.target_ms, self.drain_ms, self._is_kept_full
            )
            if tree.is_flat and not any(map(can_cap, flows)):
                self._marking.target_ms = self.target_ms
                return self._marking.decide(link, flows)
        demands = {flow.id: self._demand(flow) for flow in flows}
        shares = self._shares(link, flows, tree, capacity, demands)
        if not link.has_queues:
            self._is_kept_full = any(
                demand == inf and accounts[n].age_s > _YOUNG_S for n, demand in demands.items()
            )
            return {
                f.id: (self._cap if can_cap(f) else self._signal)(link, f, shares[f.id])
                for f in flows
            }
        rest = shared_queues(flows, accounts, demands), self.target_ms, self.gain
        return {
            f.id: queued_verdict(link, f, accounts[f.id], shares[f.id], demands[f.id], *rest)
            for f in flows
        }

    def _demand(self, flow: FlowState) -> float:
        """The rate that the flow would take if it could, or infinity if it would take any rate."""
        account = self._accounts[flow.id]
        if account.is_idle:
            return 0
        if can_cap(flow):
            is_at_share = account.recent_bps > _AT_SHARE * account.allowed_bps
            is_hungry = account.fills_window() or (account.unseen_ms and is_at_share)
            return inf if is_hungry else _GROWTH * account.recent_bps
        is_held = flow.since_signal_ms is not None and flow.since_signal_ms < _HELD_MS
        is_queued = account.queued_s < 1 and account.mean_bps > _AT_SHARE * account.share_bps
        return inf if is_held or is_queued else account.mean_bps

    def _shares(
        self,
        link: LinkState,
        flows: Sequence[FlowState],
        tree: ShareTree,
        capacity: float,
        demands: dict[int, float],
    ) -> dict[int, float]:
        """Returns the shares by flow id. Capped flows fill in around the flows that cannot be
        capped: they take what those flows leave unused, as after a window cut, and give way when
        those flows exceed their shares. With real queues no flow can exceed its share, so capped
        flows need not give way.
        """
        shares = tree.shares(capacity, demands)
        taken = {f.id: self._accounts[f.id].passed_bps for f in flows if not can_cap(f)}
        if 0 < len(taken) < len(flows):
            excess = sum(max(0, bps - shares[n]) for n, bps in taken.items()) * (
                not link.has_queues
            )
            within = {n: min(bps, shares[n]) for n, bps in taken.items()}
            levels = tree.shares(max(capacity - excess, LEAST_ROOM * capacity), demands | within)
            shares = levels | {n: shares[n] for n in taken}
        return {n: max(share, _LEAST_SHARE_BPS) for n, share in shares.items()}

    def _cap(self, link: LinkState, flow: FlowState, share: float) -> Verdict:
        account, pressure = self._accounts[flow.id], self._virtual.pressure
        slack_ms = _YOUNG_SLACK_MS * clamped(2 - 2 * account.age_s / _YOUNG_S, 0, 1)
        slack_ms *= not self._is_kept_full
        slack_ms += link.bottleneck_target_ms or 0
        window_bytes = window_for(link, flow, account, share, self.gain, slack_ms)
        is_at_floor = window_bytes < (flow.least_window_bytes or 0)
        if not (is_at_floor or account.extra_ms <= -account.base_ms / 2):
            return Verdict(window_bytes=window_bytes)
        # The window cannot shrink any further, so only marks and drops can slow the flow down. A
        # flow that has the whole link to itself harms no other flow, and gets no repeated signals.
        return Verdict(
            window_bytes=window_bytes,
            repeat=_DEFIANT * share < account.mean_bps < link.rate_bps,
            probability=pressure**2,
            drop=pressure > _MARKS_FAIL,
            min_queue_ms=self.target_ms * bool(pressure),
            min_rate_bps=PAYLOAD_SHARE * share * (1 - pressure / 2),
            classic=True,
        )

    def _signal(self, link: LinkState, flow: FlowState, share: float) -> Verdict:
        account = self._accounts[flow.id]
        if flow.since_signal_ms is not None:
            change = _WEIGHT_GAIN * link.step_s * max(-1, 1 - account.mean_bps / share)
            account.weight = clamped(account.weight + change, _LEAST_WEIGHT, _MOST_WEIGHT)
        limit = _ABOVE_SHARE * PAYLOAD_SHARE * share * account.weight
        policed = account.policer.verdict(link, flow, share, account.mean_bps > _DEFIANT * share)
        account.dropped = policed.probability if policed else 0
        return policed or Verdict(repeat=True, min_rate_bps=limit, classic=True)
