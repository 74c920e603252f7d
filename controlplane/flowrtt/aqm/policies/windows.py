"""Computing the window cap that holds a flow to a given rate."""

from math import inf

import numpy as np

from flowrtt.aqm.columns import Floats, clamped
from flowrtt.aqm.flow_columns import FlowColumns
from flowrtt.aqm.policies.accounts import Accounts
from flowrtt.aqm.policies.sharing import PAYLOAD_SHARE, can_cap
from flowrtt.policy import LinkState

# A cap is changed only when it is off by this much, which is most of a segment. The flows' packets
# settle into taking turns, and each change of a window upsets that pattern and lengthens the queue.
# A larger value would make the shares of small windows coarse.
_HELD_WITHIN_BYTES = 1100
# Without real queues, a cap is not held while the flow's rate is off by more than this fraction.
# A small window moves in coarse units, and its share may lie between two of them. It then has to
# alternate quickly, or the queue would grow long on the larger one and run empty on the smaller.
# With a much lower value, noise in the rate would keep every window changing.
_HELD_WITHIN_ERROR = 0.15
# The trim pauses while the share differs from its recent mean by more than this fraction. The rate
# lags behind a changing share whatever the window is, and trimming on that error would overshoot.
# With a much lower value the trim would seldom run.
_STEADY = 0.15
# The trim acts on a relative error in the rate of at most this size, so that one bad step does
# little harm. The limit is 1 while the RTT is unsure, since the window may then be many times too
# small.
_MOST_ERROR = 0.25
# The trim may add this much to the base RTT, or double the base RTT if that is more. A link that
# sends in batches needs the addition. It also bounds the queue that a wrong trim can build.
_BATCH_MS = 60
# A shorter base RTT is rounded up to this, since the hosts' own delays are then most of the RTT.
_LEAST_BASE_MS = 2
# No window is trimmed up while the modem's queue is this far above its target, since a larger
# window would only lengthen that queue. With a much lower value, jitter would stop the trim.
_FULL_MS = 5


def windows_for(
    link: LinkState,
    flows: FlowColumns,
    accounts: Accounts,
    rate_bps: Floats,
    gain: float,
    slack_ms: Floats,
    room: Floats | float = 1,
) -> Floats:
    """The windows in bytes: `rate_bps` times the sum of the base RTT, `slack_ms` and a trim.
    The trim is adjusted until the flow sends at `room` times `rate_bps`. A flow that cannot be
    capped gets 0, and its account is left as it is. Call it once in each step.
    """
    is_capped, allowed_bps = can_cap(flows), accounts.allowed_bps
    span_ms = np.maximum(accounts.base_ms, _LEAST_BASE_MS) + accounts.extra_ms + slack_ms
    is_steady = is_capped & ~accounts.is_idle & (abs(rate_bps / allowed_bps - 1) < _STEADY)
    error = room - accounts.recent_bps / allowed_bps
    may_grow = accounts.fills_window(accounts.unseen_ms) & (not _is_full(link))
    trimmed_ms = _trimmed_ms(accounts, error, span_ms, gain, link.step_s)
    np.copyto(accounts.extra_ms, trimmed_ms, where=is_steady & ((error < 0) | may_grow))
    smoothing = np.where(allowed_bps, accounts.smoothing, 1) * is_capped
    accounts.allowed_bps += smoothing * (rate_bps - allowed_bps)
    wanted_bytes, cap_bytes = PAYLOAD_SHARE * rate_bps / 8e3 * span_ms, accounts.cap_bytes
    wanted_bytes = np.maximum(1, wanted_bytes)
    is_off = (abs(wanted_bytes - cap_bytes) > _HELD_WITHIN_BYTES) | (cap_bytes == 0)
    if not link.has_queues:
        is_off |= abs(error) > _HELD_WITHIN_ERROR
    np.copyto(cap_bytes, wanted_bytes, where=is_capped & is_off)
    shown_bytes = np.maximum(cap_bytes, flows.least_window_bytes)
    accounts.window_bytes += smoothing * (shown_bytes - accounts.window_bytes)
    return cap_bytes * is_capped


def _is_full(link: LinkState) -> bool:
    """Whether the modem's queue is so long, in either direction, that no window should grow."""
    is_full = (link.bottleneck_queue_ms or 0) > (link.bottleneck_target_ms or 0) + _FULL_MS
    return_limit_ms = (link.bottleneck_target_ms or inf) + _BATCH_MS / 2
    return is_full or (link.return_queue_ms or 0) > return_limit_ms


def _trimmed_ms(
    accounts: Accounts, error: Floats, span_ms: Floats, gain: float, step_s: float
) -> Floats:
    """Each flow's trim after one more step with that relative error in its rate."""
    unseen_ms = accounts.unseen_ms
    most = np.where(unseen_ms, 1, _MOST_ERROR)
    # A flow with a longer RTT responds later, so it needs a lower gain to stay stable.
    change = gain * step_s * clamped(error, -most, most) / (1 + 3 * gain * span_ms / 1000)
    most_ms = np.maximum(accounts.base_ms, np.maximum(unseen_ms, _BATCH_MS))
    return clamped(accounts.extra_ms + span_ms * change, -accounts.base_ms / 2, most_ms)
