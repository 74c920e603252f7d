"""Fair shares, a full link and next to no queue, by giving each flow the window for its share.

That window is the share times the flow's base RTT, trimmed until the flow's rate is the share. A
flow that cannot be capped is signalled instead.

With real queues, those enforce the shares, and the windows are a little larger. Each busy queue then
holds a few packets, with which it can take up at once whatever the others leave.
"""

from collections import defaultdict, deque
from collections.abc import Sequence
from math import inf

from flowrtt.aqm.policies.accounts import QUEUE_STEPS, Account
from flowrtt.aqm.policies.baselines import rtt_ms
from flowrtt.aqm.policies.rtt_fair import RttFair
from flowrtt.aqm.policies.share_tree import ShareTree
from flowrtt.aqm.policies.sharing import PAYLOAD_SHARE, Capacity
from flowrtt.policy import FlowState, LinkState, Policy, Verdict

_LEAST_SHARE_BPS = 1000
_GROWTH = 1.05  # a flow that does not fill its window is assumed to want 5% more than it sends now
_HELD_MS = 10_000  # a flow that was signalled within this time would take more if it could
_HELD_WITHIN_BYTES = 1100
_STEADY = 0.15
_BATCH_MS = 40
_LEAST_ROOM = 0.7
_ABOVE_SHARE = 1.15  # where a flow's sawtooth has to peak, for its mean to be the share
_LEAST_WEIGHT, _MOST_WEIGHT = 0.5, 1.4
_SLACK_MS, _SLACK_DRAIN_MS = 5, 100
_SURPLUS_MS = 20
_LIGHT, _NO_LONGER_LIGHT = 0.8, 0.95
_CALM_S, _SPARSE = 2, 0.5


def _clamped(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


def _can_cap(flow: FlowState) -> bool:
    return flow.can_cap and bool(flow.rtt_ms)


class RttWindow(Policy):
    target_ms = 3.0
    drain_ms = 400.0  # how soon a longer queue should be gone
    gain = 1.5  # of the trims, per second

    def __init__(self) -> None:
        self._accounts: dict[int, Account] = {}
        self._capacity = Capacity()
        self._marking = RttFair()
        self._queues_ms: deque[float] = deque(maxlen=QUEUE_STEPS)
        self._pressure = 0.0
        self._served: dict[object, float] = {}

    def decide(self, link: LinkState, flows: Sequence[FlowState]) -> dict[int, Verdict]:
        self._accounts = {
            f.id: self._accounts.get(f.id) or Account.opened(f) for f in flows
        }
        for flow in flows:
            self._accounts[flow.id].follow(link, flow)
        capacity, tree = self._capacity.follow(link, flows), ShareTree(flows)
        if link.has_queues:
            capacity = link.rate_bps
        else:
            if tree.is_flat and not any(map(_can_cap, flows)):
                self._marking.target_ms = self.target_ms
                return self._marking.decide(link, flows)
            capacity *= self._room(link)
        demands = {flow.id: self._demand(flow) for flow in flows}
        shares = tree.shares(capacity, demands)
        if link.has_queues:
            self._find_served(flows, demands)
        # Capped flows also take what the others leave just now, as after a cut.
        taken = {f.id: self._taken(link, f, shares[f.id]) for f in flows if not _can_cap(f)}
        excess = sum(max(0, bps - shares[n]) for n, bps in taken.items())
        levels = shares
        if taken and len(taken) < len(flows):
            levels = tree.shares(max(capacity - excess, _LEAST_ROOM * capacity), demands | taken)
        verdicts = {}
        for flow in flows:
            share = max((levels if _can_cap(flow) else shares)[flow.id], _LEAST_SHARE_BPS)
            if link.has_queues:
                verdicts[flow.id] = self._queue(link, flow, share, demands[flow.id])
            else:
                verdicts[flow.id] = (self._cap if _can_cap(flow) else self._signal)(
                    link, flow, share
                )
        return verdicts

    def _room(self, link: LinkState) -> float:
        """The part of the capacity to hand out, by the link's queue."""
        self._queues_ms.append(link.queue_ms)
        excess_ms = min(self._queues_ms) - self.target_ms
        change = (link.queue_ms - 3 * self.target_ms) / 25 * link.step_s
        self._pressure = _clamped(self._pressure + _clamped(change, -0.05, 0.05), 0, 1)
        return max(_LEAST_ROOM, 1 - excess_ms / self.drain_ms)

    def _demand(self, flow: FlowState) -> float:
        """What the flow would take if it could."""
        account = self._accounts[flow.id]
        if account.is_idle:
            return 0
        if _can_cap(flow):
            is_near_share = account.recent_bps > 0.85 * account.allowed_bps
            is_hungry = account.fills_window() or (account.unseen_ms and is_near_share)
            return inf if is_hungry else _GROWTH * account.recent_bps
        is_held = flow.since_signal_ms is not None and flow.since_signal_ms < _HELD_MS
        is_queued = account.queued_s < 1 and account.mean_bps > 0.8 * account.share_bps
        return inf if is_held or is_queued else account.mean_bps

    def _taken(self, link: LinkState, flow: FlowState, share: float) -> float:
        account = self._accounts[flow.id]
        passed_bps = 0 if account.is_idle else account.recent_bps * (1 - account.dropped)
        return min(passed_bps, share) if link.has_queues else passed_bps

    def _window(
        self, link: LinkState, flow: FlowState, rate_bps: float, slack_ms: float, room: float = 1
    ) -> float:
        """The window that gives the flow that rate."""
        account = self._accounts[flow.id]
        span_ms = account.base_ms + account.extra_ms + slack_ms
        if account.allowed_bps and not account.is_idle:
            error = room - account.recent_bps / account.allowed_bps
            # While its share changes, its rate lags behind whatever the trim.
            is_steady = abs(rate_bps / account.allowed_bps - 1) < _STEADY
            is_full = (link.bottleneck_queue_ms or 0) > (link.bottleneck_target_ms or 0) + _SLACK_MS
            if error < 0 or (account.fills_window(account.unseen_ms) and not is_full):
                most = 1 if account.unseen_ms else 0.25
                change = self.gain * link.step_s * _clamped(error, -most, most) * is_steady
                extra_ms = account.extra_ms + span_ms * change / (
                    1 + 3 * self.gain * span_ms / 1000
                )
                most_ms = max(account.base_ms, _BATCH_MS, account.unseen_ms)
                account.extra_ms = _clamped(extra_ms, -account.base_ms / 2, most_ms)
        smoothing = account.smoothing if account.allowed_bps else 1
        account.allowed_bps += smoothing * (rate_bps - account.allowed_bps)
        wanted_bytes = max(1, PAYLOAD_SHARE * rate_bps / 8e3 * span_ms)
        # Each change upsets the pattern in which the flows' packets have come to take turns.
        if abs(wanted_bytes - account.cap_bytes) > _HELD_WITHIN_BYTES or not account.cap_bytes:
            account.cap_bytes = wanted_bytes
        shown_bytes = max(account.cap_bytes, flow.least_window_bytes or 0)
        account.window_bytes += smoothing * (shown_bytes - account.window_bytes)
        return account.cap_bytes

    def _cap(self, link: LinkState, flow: FlowState, share: float) -> Verdict:
        account, window_bytes = self._accounts[flow.id], self._window(link, flow, share, 0)
        is_at_floor = window_bytes < (flow.least_window_bytes or 0)
        if not (is_at_floor or account.extra_ms <= -account.base_ms / 2):
            return Verdict(window_bytes=window_bytes)
        return Verdict(
            window_bytes=window_bytes,
            repeat=account.mean_bps > 1.2 * share,
            probability=self._pressure**2,
            drop=self._pressure > 0.5,
            min_queue_ms=self.target_ms * bool(self._pressure),
            min_rate_bps=PAYLOAD_SHARE * share * (1 - self._pressure / 2),
            classic=True,
        )

    def _signal(self, link: LinkState, flow: FlowState, share: float) -> Verdict:
        account = self._accounts[flow.id]
        if flow.since_signal_ms is not None:
            change = 0.3 * link.step_s * max(-1, 1 - account.mean_bps / share)
            account.weight = _clamped(account.weight + change, _LEAST_WEIGHT, _MOST_WEIGHT)
        limit = _ABOVE_SHARE * PAYLOAD_SHARE * share * account.weight
        is_defiant = account.mean_bps > 1.2 * share
        policed = account.policer.verdict(link, flow, share, is_defiant)
        account.dropped = policed.probability if policed else 0
        return policed or Verdict(repeat=True, min_rate_bps=limit, classic=True)

    def _queue(self, link: LinkState, flow: FlowState, share: float, demand: float) -> Verdict:
        account = self._accounts[flow.id]
        rate_bps, account.share_bps = max(account.recent_bps, account.mean_bps), share
        bound = _NO_LONGER_LIGHT if account.is_light else _LIGHT
        account.hungry_at = link.time if demand == inf else account.hungry_at
        is_calm = link.time > account.hungry_at + _CALM_S
        # A packet that goes ahead of its own flow's makes TCP or QUIC take those for lost.
        account.is_light = is_calm and rate_bps < bound * share * (_SPARSE if flow.proto else 1)
        if account.is_light:
            weight_bps = _clamped(3 * rate_bps, share / 8, share)
        else:
            weight_bps = _clamped(demand, share / 2, share)
        if not _can_cap(flow):
            allowed_ms = 2 * self.target_ms + 0.4 * min(account.least_ms, rtt_ms(flow))
            return Verdict(
                share_bps=weight_bps if account.is_light else share,
                queue=f"flow {flow.id}",
                first=account.is_light,
                signal=account.standing_ms > allowed_ms + 2 * 12e6 / share,
                classic=True,
            )
        least_bytes = flow.least_window_bytes or 0
        surplus_ms = 8e3 * least_bytes / PAYLOAD_SHARE / share - account.least_ms
        if account.has_surplus:  # leaving a long queue would reorder its packets
            is_needed = surplus_ms > _SURPLUS_MS / 2 or account.standing_ms > _SURPLUS_MS
        else:
            is_needed = surplus_ms > _SURPLUS_MS and demand == inf
        account.has_surplus = is_needed and not account.is_light
        room = _clamped(1 + (_SLACK_MS - account.standing_ms) / _SLACK_DRAIN_MS, _LEAST_ROOM, 2)
        if account.standing_ms:
            room *= self._served.get((flow.host, account.has_surplus), 1)
        slack_ms = _SLACK_MS + (link.bottleneck_target_ms or 0)
        return Verdict(
            window_bytes=self._window(link, flow, share, slack_ms, room),
            share_bps=weight_bps,
            queue=f"surplus {least_bytes.bit_length()}" if account.has_surplus else None,
            first=account.is_light,
        )

    def _find_served(self, flows: Sequence[FlowState], demands: dict[int, float]) -> None:
        """For each queue, the part of their shares that its hungry flows get. Mice take the rest."""
        sums = defaultdict[object, list[float]](lambda: [0, 0])
        for flow in flows:
            account = self._accounts[flow.id]
            if flow.host and demands[flow.id] == inf and account.allowed_bps:
                sums[flow.host, account.has_surplus][0] += account.recent_bps
                sums[flow.host, account.has_surplus][1] += account.allowed_bps
        self._served = {queue: min(1, got / allowed) for queue, (got, allowed) in sums.items()}
