"""Computing the window cap that holds a flow to a given rate."""

from math import inf

from flowrtt.aqm.policies.accounts import Account
from flowrtt.aqm.policies.sharing import PAYLOAD_SHARE, clamped
from flowrtt.policy import FlowState, LinkState

# A cap is changed only when it is off by this much, which is most of a segment. The flows' packets
# settle into taking turns, and each change of a window upsets that pattern and lengthens the queue.
# A larger value would make the shares of small windows coarse.
_HELD_WITHIN_BYTES = 1100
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


def window_for(
    link: LinkState,
    flow: FlowState,
    account: Account,
    rate_bps: float,
    gain: float,
    slack_ms: float = 0,
    room: float = 1,
) -> float:
    """Returns the window in bytes: `rate_bps` times the sum of the base RTT, `slack_ms` and a trim.
    The trim is adjusted until the flow sends at `room` times `rate_bps`. Call it once for each flow
    in each step.
    """
    span_ms = max(account.base_ms, _LEAST_BASE_MS) + account.extra_ms + slack_ms
    if (
        account.allowed_bps
        and not account.is_idle
        and abs(rate_bps / account.allowed_bps - 1) < _STEADY
    ):
        error = room - account.recent_bps / account.allowed_bps
        is_full = (link.bottleneck_queue_ms or 0) > (link.bottleneck_target_ms or 0) + _FULL_MS
        is_full |= (link.return_queue_ms or 0) > (link.bottleneck_target_ms or inf) + _BATCH_MS / 2
        if error < 0 or (account.fills_window(account.unseen_ms) and not is_full):
            most = 1 if account.unseen_ms else _MOST_ERROR
            # A flow with a longer RTT responds later, so it needs a lower gain to stay stable.
            change = (
                gain * link.step_s * clamped(error, -most, most) / (1 + 3 * gain * span_ms / 1000)
            )
            most_ms = max(account.base_ms, _BATCH_MS, account.unseen_ms)
            account.extra_ms = clamped(
                account.extra_ms + span_ms * change, -account.base_ms / 2, most_ms
            )
    smoothing = account.smoothing if account.allowed_bps else 1
    account.allowed_bps += smoothing * (rate_bps - account.allowed_bps)
    wanted_bytes = max(1, PAYLOAD_SHARE * rate_bps / 8e3 * span_ms)
    if abs(wanted_bytes - account.cap_bytes) > _HELD_WITHIN_BYTES or not account.cap_bytes:
        account.cap_bytes = wanted_bytes
    shown_bytes = max(account.cap_bytes, flow.least_window_bytes or 0)
    account.window_bytes += smoothing * (shown_bytes - account.window_bytes)
    return account.cap_bytes
