"""The verdicts of `rtt-window` where real queues enforce the shares.

The windows are then a little larger than the shares need. Each busy queue holds a few packets, with
which it can take up at once whatever the others leave, and nothing has to be dropped.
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

_SLACK_MS, _DRAIN_MS = 5, 100  # the wait that the windows aim for, and how soon they correct it
_SLACK_PACKETS = 1.5  # on a slow link, since receivers acknowledge packets in pairs
_LEAST_ROOM = 0.7
# Flows whose least window would wait for longer than this get a queue apart from the host's others.
_SURPLUS_MS = 20
# A flow is light below this part of its share, and stays so up to the second.
_LIGHT, _NO_LONGER_LIGHT = 0.8, 0.95
# A packet that overtakes its own flow's makes TCP or QUIC take those for lost. So they go first
# only at half that rate, and only when they have not wanted more for a while.
_SPARSE, _CALM_S = 0.5, 2
_SMALL_SEGMENTS = 12
_BURSTS = 3  # a light flow goes first up to this many times its usual rate
# CUBIC cuts its window to 0.7, so a queue of about 0.4 RTTs keeps the flow at its share.
_QUEUE_RTTS = 0.4


@dataclass
class SharedQueue:
    """The sums over the hungry flows in one queue. They get less than they are allowed where mice
    or ACKs take the rest, or the shaper has been slowed down.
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
    """What is left over of a window goes out as a short packet, which wastes a few percent of a
    small one. The least window is three segments, unless its unit is larger than that.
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
    # What a plan leaves unused is lost, where on the link another host would take it.
    slack_ms = max(_SLACK_MS, _SLACK_PACKETS * 1000 * FRAME_BITS / queue.allowed_bps)
    slack_ms, waited_ms = slack_ms * (1 + bool(flow.plan_bps)), account.standing_ms
    if link.bottleneck_target_ms is not None:
        # What a window has too much may wait here or in the modem, as the link's rate changes.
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
        # Flows share a FIFO in proportion to their windows, so each size of window has its own.
        queue=f"surplus {least_bytes.bit_length()}" if account.has_surplus else None,
        first=account.is_light,
    )
