"""The window that gives a flow a rate."""

from math import inf

from flowrtt.aqm.policies.accounts import Account
from flowrtt.aqm.policies.sharing import PAYLOAD_SHARE, clamped
from flowrtt.policy import FlowState, LinkState

# Each change upsets the pattern in which the flows' packets have come to take turns, so a window is
# held until it is most of a segment off.
_HELD_WITHIN_BYTES = 1100
_STEADY = 0.15  # while a share changes by more, the rate lags behind it whatever the window
# The trim follows the error in the rate up to this size. It is unbounded while the RTT is unsure,
# since the window may then be too small many times over.
_MOST_ERROR = 0.25
_BATCH_MS = 60  # a window may cover this much more than the base RTT, for a link that batches
_LEAST_BASE_MS = 2  # on a shorter path, the hosts' own delays are most of the RTT
_FULL_MS = 5  # with this much more than its target in the link's queue, no window is trimmed up


def window_for(
    link: LinkState,
    flow: FlowState,
    account: Account,
    rate_bps: float,
    gain: float,
    slack_ms: float = 0,
    room: float = 1,
) -> float:
    """The rate times the base RTT and `slack_ms`, trimmed until the flow gets `room` times that
    rate. To be called once in each step.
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
            # A longer RTT answers later, and so needs a lower gain.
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
