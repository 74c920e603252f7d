"""Fair shares, a full link and next to no queue, by giving each flow the window for its share.

That window is the share times the flow's base RTT, trimmed until the flow's rate is the share. A
flow that cannot be capped is signalled whenever it is above its share. Where there are real queues,
with_queues.py gives the verdicts.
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

_REMEMBERED_S = 3  # a flow that waits in a long real queue may be silent for a while
_LEAST_SHARE_BPS = 1000  # so that nothing is divided by 0
_GROWTH = 1.05  # a flow that does not fill its window is assumed to want 5% more than it sends now
_AT_SHARE = 0.85  # a flow that has this much of its share may well be held back by it
_HELD_MS = 10_000  # a flow that was signalled within this time would take more if it could
# Most transfers end before their windows have been trimmed or could follow the shares, so for its
# first second a flow's window covers this much more, unless an older flow keeps the link full.
_YOUNG_S, _YOUNG_SLACK_MS = 1.0, 8
_ABOVE_SHARE = 1.15  # where a flow's sawtooth has to peak, for its mean to be the share
# That peak is scaled until the mean is right: within these bounds, and by so much in a second.
_LEAST_WEIGHT, _MOST_WEIGHT, _WEIGHT_GAIN = 0.5, 1.4, 0.3
_DEFIANT = 1.2  # a flow whose mean is so many times its share is not yielding
_MARKS_FAIL = 0.5  # the pressure from which marks will not do, since no window falls below two


class RttWindow(Policy):
    target_ms = 3.0
    drain_ms = 400.0  # how soon a longer queue should be gone
    gain = 1.5  # of the trims, per second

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
        """What the flow would take if it could."""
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
        """Capped flows also take what the others leave just now, as after a cut, and make room for
        what those take too much. A real queue does not let them take too much.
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
        # Its window cannot shrink any further. Only lost packets make it send less than that.
        return Verdict(
            window_bytes=window_bytes,
            repeat=_DEFIANT * share < account.mean_bps < link.rate_bps,  # alone, it wrongs nobody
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
