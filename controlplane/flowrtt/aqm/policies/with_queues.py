"""The verdicts of `rtt-window` where real queues enforce the shares.

The windows are then a little larger than the shares need, so each busy queue holds a few packets.
With those packets a queue can at once use any capacity that the other queues leave, and nothing has
to be dropped.
"""

from math import inf

import numpy as np

from flowrtt.aqm.columns import Flags, Floats, clamped, sums
from flowrtt.aqm.flow_columns import FlowColumns
from flowrtt.aqm.policies.accounts import SEGMENT_BYTES, Accounts
from flowrtt.aqm.policies.sharing import FRAME_BITS, PAYLOAD_SHARE, assumed_rtt_ms, can_cap
from flowrtt.aqm.policies.windows import windows_for
from flowrtt.aqm.verdicts import Verdicts
from flowrtt.policy import LinkState

# The windows aim for this wait in a flow's real queue. With less, the queue runs empty and the flow
# misses its turns. More only adds to the flow's delay.
_SLACK_MS = 5
# On a slow link the wait is at least this many packets, since receivers acknowledge packets in
# pairs.
_SLACK_PACKETS = 1.5
# The time in which the windows should correct a wait that is off its aim. A much shorter time would
# overshoot, since a new window takes an RTT to have an effect.
_DRAIN_MS = 100
# A long wait lowers the rate that the trim aims for to this fraction of the share, and no further.
# A lower value drains the queue sooner, but risks leaving the window too small afterwards.
_LEAST_ROOM = 0.7
# A flow has a surplus if even its lowest cap would make it wait for longer than this. It then gets
# a separate queue. The value is thus the most delay that it may cause for its host's other flows.
_SURPLUS_MS = 20
# A flow becomes light below 80% of its share, and stays light up to 95%. The gap keeps it from
# switching between priorities in every step.
_LIGHT, _NO_LONGER_LIGHT = 0.8, 0.95
# For TCP and QUIC, both thresholds are multiplied by this factor. When a packet overtakes earlier
# packets of its flow, the sender takes those for lost, so only clearly sparse flows may go first.
_SPARSE = 0.5
# For the same reason, a flow is light only if it has not wanted more for this long. With a shorter
# time, a bulk flow would change priority whenever it paused.
_CALM_S = 2
# A window of up to this many segments is rounded to whole segments. In a larger window, one short
# packet wastes too little to matter.
_SMALL_SEGMENTS = 12
# A light flow goes first up to this multiple of its usual rate, which leaves room for bursts such
# as video frames. A higher value lets a flow that turns heavy delay the other light flows more.
_BURSTS = 3
# A flow that cannot be capped is signalled when its standing queue exceeds about this many RTTs.
# CUBIC cuts its window to 0.7, so with a shorter queue it would fall below its share after a cut.
_QUEUE_RTTS = 0.4
# While a loss is repaired, the ACK number stands still for an extra RTT, so a sender needs two
# windows to keep going. Only uploads get them, since their excess waits in our queue. A download's
# excess would wait in the modem, in front of the calls.
_REPAIR_WINDOWS = 2
_SURPLUS_QUEUES = np.array([f"surplus {bits}" for bits in range(33)], object)


def queued_verdicts(
    link: LinkState,
    flows: FlowColumns,
    accounts: Accounts,
    shares: Floats,
    demands: Floats,
    target_ms: float,
    gain: float,
) -> Verdicts:
    verdicts, is_capped = Verdicts.leaving_alone(len(flows)), can_cap(flows)
    rate_bps, accounts.share_bps = np.maximum(accounts.recent_bps, accounts.mean_bps), shares
    accounts.hungry_at[demands == inf] = link.time
    bound = np.where(accounts.is_light, _NO_LONGER_LIGHT, _LIGHT)
    bound *= np.where(flows.has_proto, _SPARSE, 1)
    is_calm = link.time > accounts.hungry_at + _CALM_S
    verdicts.first = accounts.is_light = is_calm & (rate_bps < bound * shares)
    light_bps = clamped(_BURSTS * rate_bps, shares / 8, shares)
    bulk_bps = np.where(is_capped, clamped(demands, shares / 2, shares), shares)
    verdicts.share_bps = np.where(accounts.is_light, light_bps, bulk_bps)
    if is_capped.any():
        verdicts.window_bytes = _windows(link, flows, accounts, shares, demands == inf, gain)
        # Flows share a FIFO in proportion to their windows, so only flows with lowest caps of a
        # similar size are put into the same queue.
        bits = np.frexp(flows.least_window_bytes[accounts.has_surplus])[1]
        verdicts.queue[accounts.has_surplus] = _SURPLUS_QUEUES[bits]
    if not is_capped.all():
        least_ms = np.minimum(accounts.least_ms, assumed_rtt_ms(flows))
        allowed_ms = 2 * target_ms + _QUEUE_RTTS * least_ms + 2000 * FRAME_BITS / shares
        verdicts.signal = ~is_capped & (accounts.standing_ms > allowed_ms)
        verdicts.classic = ~is_capped
        verdicts.queue[~is_capped] = [f"flow {n}" for n in flows.id[~is_capped].tolist()]
    return verdicts


def _windows(
    link: LinkState,
    flows: FlowColumns,
    accounts: Accounts,
    shares: Floats,
    is_hungry: Flags,
    gain: float,
) -> Floats:
    least_bytes, is_long = flows.least_window_bytes, accounts.standing_ms > _SURPLUS_MS
    surplus_ms = 8e3 * least_bytes / PAYLOAD_SHARE / shares - accounts.least_ms
    had_surplus = accounts.has_surplus
    is_needed = np.where(
        had_surplus,
        (surplus_ms > _SURPLUS_MS / 2) | is_long,  # leaving a long queue would reorder its packets
        (surplus_ms > _SURPLUS_MS) & is_hungry,
    )
    accounts.has_surplus = np.where(can_cap(flows), is_needed & ~accounts.is_light, had_surplus)
    got_bps, allowed_bps = _queue_totals(flows, accounts, shares, is_hungry, had_surplus)
    # A flow under a plan gets twice the slack. When its queue runs empty, that part of the plan is
    # lost, whereas unused capacity of the link would go to another host.
    packets_ms = _SLACK_PACKETS * 1000 * FRAME_BITS / allowed_bps
    slack_ms = np.maximum(_SLACK_MS, packets_ms)
    slack_ms, waited_ms = slack_ms * (1 + (flows.plan_bps < inf)), accounts.standing_ms
    if link.bottleneck_target_ms is not None:
        # As the link's rate changes, a window's excess may wait in our queue or in the modem's.
        slack_ms += link.bottleneck_target_ms / 2
        waited_ms = flows.queue_ms + (link.bottleneck_queue_ms or 0)
    room = np.maximum(_LEAST_ROOM, 1 + (slack_ms - waited_ms) / _DRAIN_MS)
    room *= np.where(waited_ms > 1, np.minimum(1, got_bps / allowed_bps), 1)
    window_bytes = windows_for(link, flows, accounts, shares, gain, slack_ms, room)
    # In a slow queue even the few packets that the windows aim for make a long wait. A flow that
    # was held at its lowest cap for those would stay below its share.
    is_over = accounts.has_surplus & is_long & (accounts.standing_ms > 2 * packets_ms)
    is_over &= window_bytes > least_bytes
    window_bytes[is_over] = accounts.cap_bytes[is_over] = np.maximum(1, least_bytes[is_over])
    if link.direction == "upload":
        window_bytes[flows.is_recovering & ~accounts.has_surplus] *= _REPAIR_WINDOWS
    return _whole_segments(window_bytes, least_bytes)


def _queue_totals(
    flows: FlowColumns, accounts: Accounts, shares: Floats, is_hungry: Flags, had_surplus: Flags
) -> tuple[Floats, Floats]:
    """For each flow's queue: what its hungry flows get in all, and what they are allowed. They get
    less if mice or ACKs take part of the share, or if the shaper has been slowed down. Both are the
    flow's share if the queue has no such flow.
    """
    counts = is_hungry & (flows.host > 0) & (accounts.allowed_bps > 0)
    earlier, current = (2 * flows.host + surplus for surplus in (had_surplus, accounts.has_surplus))
    got_bps, allowed_bps = (
        sums(earlier, rates * counts, current.max() + 1)[current]
        for rates in (accounts.recent_bps, accounts.allowed_bps)
    )
    return np.where(allowed_bps, got_bps, shares), np.where(allowed_bps, allowed_bps, shares)


def _whole_segments(window_bytes: Floats, least_bytes: Floats) -> Floats:
    """Rounds small windows to whole segments. A remainder would go out as a short packet, which
    wastes a few percent of such a window.

    The segment size is inferred from `least_bytes`, which is three segments unless the unit of the
    window scale is larger than that.
    """
    segment_bytes = least_bytes / 3
    is_small = (window_bytes > 0) & (window_bytes <= _SMALL_SEGMENTS * segment_bytes)
    whole_bytes = np.maximum(1, (window_bytes / segment_bytes).round()) * segment_bytes
    return np.where(is_small & (segment_bytes <= SEGMENT_BYTES), whole_bytes, window_bytes)
