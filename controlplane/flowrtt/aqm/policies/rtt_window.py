"""Fair shares, a full link and next to no queue, by giving each flow the window for its share.

A flow's window is its share times its base RTT. A feedback loop then trims the window until the
flow's rate equals its share. A flow that cannot be capped is signalled (marked or dropped) whenever
it is above its share. Where there are real queues, with_queues.py gives the verdicts.
"""

from math import inf

import numpy as np

from flowrtt.aqm.columns import Floats, clamped, sums
from flowrtt.aqm.flow_columns import FlowColumns
from flowrtt.aqm.policies.accounts import Accounts
from flowrtt.aqm.policies.by_columns import ColumnPolicy
from flowrtt.aqm.policies.ledger import Ledger
from flowrtt.aqm.policies.rtt_fair import RttFair
from flowrtt.aqm.policies.share_tree import ShareTree
from flowrtt.aqm.policies.sharing import HELD_MS, PAYLOAD_SHARE, can_cap, police
from flowrtt.aqm.policies.virtual_link import LEAST_ROOM, VirtualLink
from flowrtt.aqm.policies.windows import windows_for
from flowrtt.aqm.policies.with_queues import queued_verdicts
from flowrtt.aqm.verdicts import Verdicts
from flowrtt.policy import LinkState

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
# A host's capped flows give up at most this fraction of their rate for the excess of its other
# flows. Near 1, one flow that ignores signals could stall the rest of its host's traffic.
_MOST_GIVEN_UP = 0.5
# Above this pressure (see VirtualLink), packets are dropped even if they could be marked, because
# marks cannot bring a congestion window below two segments.
_MARKS_FAIL = 0.5


class RttWindow(ColumnPolicy):
    target_ms = 3.0
    drain_ms = 400.0  # the time in which a queue above the target should drain
    gain = 1.5  # how fast a window's trim corrects an error in the flow's rate, per second

    def __init__(self) -> None:
        self._ledger = Ledger(Accounts.opened)
        self._virtual = VirtualLink()
        self._marking = RttFair()
        self._is_kept_full = False

    def judge(self, link: LinkState, flows: FlowColumns) -> Verdicts:
        accounts = self._ledger.turn_to(flows, link.time, _REMEMBERED_S * link.has_queues)
        capacity = link.rate_bps
        if not link.has_queues:
            capacity = self._virtual.capacity(
                link, flows, self.target_ms, self.drain_ms, self._is_kept_full
            )
        if not len(flows):
            return self._marking.judge(link, flows)
        accounts.follow(link, flows)
        tree = ShareTree(flows)
        if not link.has_queues and not can_cap(flows).any() and tree.is_flat:
            self._marking.target_ms = self.target_ms
            return self._marking.judge(link, flows)
        demands = _demands(flows, accounts)
        shares = _shares(link, flows, accounts, tree, capacity, demands)
        if link.has_queues:
            return queued_verdicts(
                link, flows, accounts, shares, demands, self.target_ms, self.gain
            )
        self._is_kept_full = bool(((demands == inf) & (accounts.age_s > _YOUNG_S)).any())
        verdicts = self._cap(link, flows, accounts, shares)
        if not (is_capped := can_cap(flows)).all():
            return verdicts.where(is_capped, _signal(link, flows, accounts, shares))
        return verdicts

    def _cap(
        self, link: LinkState, flows: FlowColumns, accounts: Accounts, shares: Floats
    ) -> Verdicts:
        """The verdicts for the flows that can be capped."""
        verdicts, pressure = Verdicts.leaving_alone(len(flows)), self._virtual.pressure
        slack_ms = _YOUNG_SLACK_MS * clamped(2 - 2 * accounts.age_s / _YOUNG_S, 0, 1)
        slack_ms *= not self._is_kept_full
        slack_ms += link.bottleneck_target_ms or 0
        verdicts.window_bytes = windows_for(link, flows, accounts, shares, self.gain, slack_ms)
        # Where the window cannot shrink any further, only marks and drops can slow the flow down. A
        # flow that has the whole link to itself harms no other flow, and gets no repeated signals.
        is_at_floor = verdicts.window_bytes < flows.least_window_bytes
        is_at_floor |= accounts.extra_ms <= -accounts.base_ms / 2
        is_defiant = (_DEFIANT * shares < accounts.mean_bps) & (accounts.mean_bps < link.rate_bps)
        verdicts.repeat = is_at_floor & is_defiant
        verdicts.probability[is_at_floor] = pressure**2
        verdicts.drop = is_at_floor & (pressure > _MARKS_FAIL)
        verdicts.min_queue_ms[is_at_floor] = self.target_ms * bool(pressure)
        verdicts.min_rate_bps = is_at_floor * (PAYLOAD_SHARE * shares * (1 - pressure / 2))
        verdicts.classic = is_at_floor
        return verdicts


def _demands(flows: FlowColumns, accounts: Accounts) -> Floats:
    """The rate that each flow would take if it could, or infinity if it would take any rate."""
    is_at_share = accounts.recent_bps > _AT_SHARE * accounts.allowed_bps
    is_hungry = accounts.fills_window() | ((accounts.unseen_ms > 0) & is_at_share)
    if_capped = np.where(is_hungry, inf, _GROWTH * accounts.recent_bps)
    is_queued = (accounts.queued_s < 1) & (accounts.mean_bps > _AT_SHARE * accounts.share_bps)
    if_not = np.where((flows.since_signal_ms < HELD_MS) | is_queued, inf, accounts.mean_bps)
    return np.where(accounts.is_idle, 0, np.where(can_cap(flows), if_capped, if_not))


def _shares(
    link: LinkState,
    flows: FlowColumns,
    accounts: Accounts,
    tree: ShareTree,
    capacity: float,
    demands: Floats,
) -> Floats:
    """Capped flows fill in around the flows that cannot be capped: they take what those flows leave
    unused, as after a window cut, and give way when those flows exceed their shares. With real
    queues no flow can exceed its share, so capped flows need not give way.
    """
    shares, is_capped = tree.shares(capacity, demands), can_cap(flows)
    if is_capped.any() and not is_capped.all():
        # A flow with packets in its real queue goes on using its share, however few more arrive.
        taken = np.where(accounts.queued_s, accounts.passed_bps, shares)
        within = np.where(is_capped, demands, np.minimum(taken, shares))
        if link.has_queues:
            levels = tree.shares(capacity, within)
        else:
            excess = np.maximum(0, taken - shares) * ~is_capped
            given_up, rest = _borne_by_hosts(flows, excess, np.minimum(shares, demands) * is_capped)
            levels = (1 - given_up) * tree.shares(
                max(capacity - rest, LEAST_ROOM * capacity), within
            )
        shares = np.where(is_capped, levels, shares)
    return np.maximum(shares, _LEAST_SHARE_BPS)


def _borne_by_hosts(flows: FlowColumns, excess: Floats, capped_bps: Floats) -> tuple[Floats, float]:
    """A host's capped flows get what its other flows leave, so they are also the first to give way
    to those flows. Returns the fraction of its rate that each flow gives up, and the excess that
    is left for the whole link to bear.
    """
    hosts_bps = sums(flows.host, capped_bps)
    borne_bps = np.minimum(sums(flows.host, excess), _MOST_GIVEN_UP * hosts_bps)
    borne_bps[0] = 0  # the flows whose host is unknown
    return (borne_bps / np.maximum(1, hosts_bps))[flows.host], float(excess.sum() - borne_bps.sum())


def _signal(link: LinkState, flows: FlowColumns, accounts: Accounts, shares: Floats) -> Verdicts:
    """The verdicts for the flows that cannot be capped. The others' accounts stay unchanged."""
    is_signalled = ~can_cap(flows)
    change = _WEIGHT_GAIN * link.step_s * np.maximum(-1, 1 - accounts.mean_bps / shares)
    change *= is_signalled & (flows.since_signal_ms < inf)
    accounts.weight = clamped(accounts.weight + change, _LEAST_WEIGHT, _MOST_WEIGHT)
    does_harm = accounts.mean_bps > _DEFIANT * shares
    defiance_s, verdicts = police(link, flows, accounts.defiance_s, shares, does_harm)
    np.copyto(accounts.defiance_s, defiance_s, where=is_signalled)
    np.copyto(accounts.dropped, verdicts.probability, where=is_signalled)
    verdicts.repeat = verdicts.classic = ~verdicts.drop
    verdicts.min_rate_bps = _ABOVE_SHARE * PAYLOAD_SHARE * shares * accounts.weight * ~verdicts.drop
    return verdicts
