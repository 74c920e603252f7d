"""The verdicts of `rtt-window` where real queues enforce the shares.

The windows are then a little larger than the shares need, so each busy queue holds a few packets.
With those packets a queue can at once use any capacity that the other queues leave, and nothing has
to be dropped.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import inf

from flowrtt.aqm.policies.accounts import SEGMENT_BYTES, Account
from flowrtt.aqm.policies.baselines import rtt_ms
from flowrtt.aqm.policies.sharing import FRAME_BITS, PAYLOAD_SHARE, can_cap, clamped
from flowrtt.aqm.policies.windows import window_for
from flowrtt.policy import FlowState, LinkState, Verdict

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


@dataclass
class SharedQueue:
    """The total rates of the flows in one queue that want more than they have. They get less than
    they are allowed if mice or ACKs take part of the share, or if the shaper has been slowed down.
    """

    got_bps: float = 0
    allowed_bps: float = 0


def shared_queues(
    flows: Sequence[FlowState], accounts: Mapping[int, Account], demands: Mapping[int, float]
) -> dict[object, SharedQueue]:
    queues = defaultdict[object, SharedQueue](SharedQueue)
    for flow in flows:
        account = accounts[flow.id]
        if flow.host and demands[flow.id] == inf and account.allowed_bps:
            queue = queues[flow.host, account.has_surplus]
            queue.got_bps += account.recent_bps
            queue.allowed_bps += account.allowed_bps
    return queues


def _whole_segments(window_bytes: float, least_bytes: int) -> float:
    """Rounds a small window to whole segments. A remainder would go out as a short packet, which
    wastes a few percent of such a window.

    The segment size is inferred from `least_bytes`, which is three segments unless the unit of the
    window scale is larger than that.
    """
    segment_bytes = least_bytes / 3
    if not 0 < segment_bytes <= SEGMENT_BYTES or window_bytes > _SMALL_SEGMENTS * segment_bytes:
        return window_bytes
    return max(1, round(window_bytes / segment_bytes)) * segment_bytes


def queued_verdict(
    link: LinkState,
    flow: FlowState,
    account: Account,
    share: float,
    demand: float,
    queues: Mapping[object, SharedQueue],
    target_ms: float,
    gain: float,
) -> Verdict:
    rate_bps, account.share_bps = max(account.recent_bps, account.mean_bps), share
    if demand == inf:
        account.hungry_at = link.time
    bound = (_NO_LONGER_LIGHT if account.is_light else _LIGHT) * (_SPARSE if flow.proto else 1)
    account.is_light = link.time > account.hungry_at + _CALM_S and rate_bps < bound * share
    light_bps = clamped(_BURSTS * rate_bps, share / 8, share) if account.is_light else None
    if not can_cap(flow):
        allowed_ms = 2 * target_ms + _QUEUE_RTTS * min(account.least_ms, rtt_ms(flow))
        return Verdict(
            share_bps=light_bps or share,
            queue=f"flow {flow.id}",
            first=account.is_light,
            signal=account.standing_ms > allowed_ms + 2000 * FRAME_BITS / share,
            classic=True,
        )
    least_bytes = flow.least_window_bytes or 0
    surplus_ms = 8e3 * least_bytes / PAYLOAD_SHARE / share - account.least_ms
    if account.has_surplus:  # leaving a long queue would reorder its packets
        is_needed = surplus_ms > _SURPLUS_MS / 2 or account.standing_ms > _SURPLUS_MS
    else:
        is_needed = surplus_ms > _SURPLUS_MS and demand == inf
    account.has_surplus = is_needed and not account.is_light
    queue = queues.get((flow.host, account.has_surplus)) or SharedQueue(share, share)
    # A flow under a plan gets twice the slack. When its queue runs empty, that part of the plan is
    # lost, whereas unused capacity of the link would go to another host.
    slack_ms = max(_SLACK_MS, _SLACK_PACKETS * 1000 * FRAME_BITS / queue.allowed_bps)
    slack_ms, waited_ms = slack_ms * (1 + bool(flow.plan_bps)), account.standing_ms
    if link.bottleneck_target_ms is not None:
        # As the link's rate changes, a window's excess may wait in our queue or in the modem's.
        slack_ms += link.bottleneck_target_ms / 2
        waited_ms = (flow.queue_ms or 0) + (link.bottleneck_queue_ms or 0)
    room = max(_LEAST_ROOM, 1 + (slack_ms - waited_ms) / _DRAIN_MS)
    room *= min(1, queue.got_bps / queue.allowed_bps) if waited_ms > 1 else 1
    window_bytes = window_for(link, flow, account, share, gain, slack_ms, room)
    if account.has_surplus and account.standing_ms > _SURPLUS_MS:
        window_bytes = account.cap_bytes = min(window_bytes, least_bytes)
    return Verdict(
        window_bytes=_whole_segments(window_bytes, least_bytes),
        share_bps=light_bps or clamped(demand, share / 2, share),
        # Flows share a FIFO in proportion to their windows, so only flows with lowest caps of a
        # similar size are put into the same queue.
        queue=f"surplus {least_bytes.bit_length()}" if account.has_surplus else None,
        first=account.is_light,
    )
