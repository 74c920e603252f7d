"""Turning each step's measurements into the `Step` that FixedRate and AutoRate work from."""

from collections import deque

import numpy as np

from flowrtt._native import lib
from flowrtt.access.crossing import Crossing
from flowrtt.access.evidence import Step
from flowrtt.access.queues import AccessQueues
from flowrtt.aqm.columns import Flags, Floats, Recall, clamped, first_known
from flowrtt.aqm.flows import Listed
from flowrtt.aqm.queues import RealQueues
from flowrtt.policy import LinkState

# A flow that is neither TCP nor a QUIC elephant may be a video call if it is slower than this. A
# faster one is taken for a transfer, so that it is not protected as a call.
_FASTEST_CALL_BPS = 3e6
# A flow counts as bulk only after it has been listed for this long, so that a web page does not.
# The download also counts as busy for this long after its last bulk traffic.
_LASTING_S = 0.7
# The load of ACKs is the least unlisted load in this many steps, which leaves out bursts of mice.
_STEADY_STEPS = 10
_LEAST_BULK_BPS = 2e5  # less than this is background traffic, even on an otherwise idle link
_RISEN_MS = 15  # an RTT this far above its minimum suggests a queue; less may be jitter
# An RTT that rests partly on the handshake has this confidence. Such an RTT may miss a queue that
# has grown since the handshake.
_UNSURE = 0.7
_FRAME_PER_PAYLOAD = 1514 / 1448  # ACKs count payload, but the link's load counts whole frames
# While it repairs a loss, CUBIC sends this fraction of what the link delivers (RFC 6937, RFC 9438).
_SENT_IN_RECOVERY = 0.7
# A sender below this fraction of its usual rate has paused. At a half, so would one whose link has
# only become slower.
_PAUSED = 0.25
# An upload without visible ACKs is counted after its wait in the modem's queue, up to this long. A
# longer queue may be overflowing, and then only a prompt count brings the rate down in time.
_LONGEST_WAIT_MS = 50
# A queue counts as draining for this long after the delay fell below its base. It spans two steps,
# so that one step without a new sample does not end it.
_DRAINING_S = 0.1


def _rises_ms(flows: Listed) -> Floats:
    """How far each flow's RTT is above its minimum, not counting the wait in our own queue. It is
    infinite if it is unknown.
    """
    rtt_ms = first_known(flows.latest_rtt_ms, flows.rtt_ms)
    return np.where(rtt_ms * flows.min_rtt_ms, rtt_ms - flows.min_rtt_ms - flows.queue_ms, np.inf)


def _all_may_queue(flows: Listed, is_bulk: Flags, bulk_bps: float) -> bool:
    """Whether every large bulk flow's RTT is consistent with a queue at the link."""
    if not bulk_bps:
        return True
    is_large = is_bulk & (flows.load_bps > bulk_bps / is_bulk.sum() / 2)
    return bool(((_rises_ms(flows) > _RISEN_MS) | (flows.confidence <= _UNSURE))[is_large].all())


def _is_elastic(flows: Listed) -> Flags:
    """Whether each flow slows down when it meets a queue. A QUIC flow that carries only ACKs does
    not, and is left out because it never becomes an elephant.
    """
    return flows.is_tcp | flows.is_elephant | (flows.rate_bps > _FASTEST_CALL_BPS)


def _is_paused(flows: Listed) -> bool:
    """A sender whose window is full can send nothing new until its loss is repaired."""
    has_paused = flows.is_recovering & (flows.load_bps < _PAUSED * flows.rate_bps)
    return bool(flows.rate_bps[has_paused].sum() > flows.rate_bps.sum() / 2)


def _past_our_queues(sent_bps: Floats, flows: Listed, queues: RealQueues | None) -> Floats:
    """A flow that waits in one of our queues passes on no more than has left that queue."""
    if not queues:
        return sent_bps
    return np.where(flows.queue_ms, np.minimum(sent_bps, queues.sent_bps(flows.id)), sent_bps)


class Gauge:
    """`access` is None without a WAN, since the link may then be an upload or a download."""

    def __init__(self, access: AccessQueues | None, number: int) -> None:
        self._access, self._number = access, number
        self._is_upload = bool(number == lib.LINK_UPLOAD)
        self._sampled_at = self._bulk_at = 0.0
        self._queues_ms = [0.0, 0.0]
        self._crossing = Crossing()
        self._began, self._acknowledged, self._recovering = Recall(), Recall(), Recall()
        self._unlisted_bps: deque[float] = deque(maxlen=_STEADY_STEPS)

    def queue_ms(self, of_return: bool = False) -> float | None:
        return self._access.queues_ms[self._number ^ of_return] if self._access else None

    def rebase(self, ms: float) -> None:
        if self._access:
            self._access.rebase(self._number, ms)

    def read(self, link: LinkState, flows: Listed, queues: RealQueues | None) -> Step:
        if not self._access:
            # A queue at the link shows in every flow, and a queue further away only in some flows.
            # So a low quantile of the rises is taken.
            rises = np.sort(_rises_ms(flows))
            known = np.count_nonzero(rises < np.inf)
            rise_ms = float(rises[known // 3]) if known else None
            load_bps = link.load_bps
            return Step(
                link.time, link.step_s, load_bps, rise_ms, link.queue_ms, 0, offered_bps=load_bps
            )
        began = self._began.of(flows.id, link.time)
        self._began.keep(flows.id, began)
        is_elastic = _is_elastic(flows)
        is_bulk = is_elastic & (link.time > began + _LASTING_S)
        calls_bps = float(flows.rate_bps[~is_elastic].sum())
        bulk_bps = float(flows.load_bps[is_bulk].sum())
        rigid_bps = calls_bps + self._acks_bps(link, flows)
        has_bulk = bulk_bps > max(_LEAST_BULK_BPS, (link.load_bps - rigid_bps) / 2)
        if not self._is_upload:
            self._bulk_at = link.time if has_bulk else self._bulk_at
            self._access.is_download_busy = link.time < self._bulk_at + _LASTING_S
        is_new = self._access.sampled_at[self._number] > self._sampled_at
        self._sampled_at = self._access.sampled_at[self._number]
        # A connection that begins while a bulk flow fills the queue takes that queue for part of
        # its base delay. So under bulk load, only a settled connection's sample is valid.
        is_valid = is_new and (self._access.is_settled[self._number] or not has_bulk)
        return Step(
            time=link.time,
            seconds=link.step_s,
            delivered_bps=self._delivered_bps(self._access, link, flows, queues),
            queue_ms=self.queue_ms() if is_valid else None,
            own_queue_ms=link.queue_ms,
            rtt_ms=self._access.rtt_ms,
            is_draining=self._access.fell_at > link.time - _DRAINING_S,
            calls_bps=calls_bps,
            rigid_bps=rigid_bps,
            has_bulk=has_bulk,
            may_queue=_all_may_queue(flows, is_bulk, bulk_bps),
            stretch_s=self._stretch_s(self._access, link, flows),
            is_shaped_first=self._is_upload and link.has_queues,
            offered_bps=link.load_bps,
            is_paused=self._is_upload and _is_paused(flows),
        )

    def _acks_bps(self, link: LinkState, flows: Listed) -> float:
        """The load of ACKs in an upload, taken as the steady part of the unlisted load."""
        if not self._is_upload:
            return 0
        self._unlisted_bps.append(max(0, link.load_bps - float(flows.load_bps.sum())))
        return min(self._unlisted_bps)

    def _stretch_s(self, access: AccessQueues, link: LinkState, flows: Listed) -> float:
        """How much longer than the step the link took to deliver the upload that was counted.

        An upload is counted when its ACKs come back, and they come closer together while the
        download's queue falls. Traffic without visible ACKs is counted too soon while the upload's
        queue is longer than we wait for it, and takes longer to deliver while that excess grows.
        """
        down_ms, up_ms = (ms or 0 for ms in access.queues_ms)
        earlier, self._queues_ms = self._queues_ms, [down_ms, max(0, up_ms - _LONGEST_WAIT_MS)]
        down_ms, up_ms = (now - then for now, then in zip(self._queues_ms, earlier, strict=True))
        blind = min(1, float(flows.load_bps[~flows.is_tcp].sum()) / (link.load_bps or 1))
        return (blind * up_ms - down_ms) / 1000 * self._is_upload

    def _delivered_bps(
        self,
        access: AccessQueues,
        link: LinkState,
        flows: Listed,
        queues: RealQueues | None,
    ) -> float:
        """The rate that got through the link in this step.

        A download has already crossed the link when we see it. In an upload, ACKs show how much TCP
        data has crossed. For other traffic we know only what has left our queues, and when.
        """
        if not self._is_upload:
            return link.load_bps
        before = self._acknowledged.of(flows.id, 0)
        self._acknowledged.keep(flows.id, flows.acknowledged)
        is_acknowledged = (flows.acknowledged > 0) & (before > 0)
        acknowledged_bps = 8 * ((flows.acknowledged - before) % 2**32) / link.step_s
        # An ACK that comes after a stall covers data that was delivered long ago, and would look
        # like a burst.
        limit_bps = 2 * np.maximum(np.maximum(flows.load_bps, flows.rate_bps), link.load_bps)
        acknowledged_bps = np.minimum(_FRAME_PER_PAYLOAD * acknowledged_bps, limit_bps)
        # From a loss until its repair the ACK number stands still, though the link goes on
        # delivering. Duplicate ACKs then pace the sender, so what it sends shows what arrives.
        is_recovering = flows.is_recovering | (self._recovering.of(flows.id, 0) > 0)
        self._recovering.keep(flows.id, flows.is_recovering * 1)
        if is_recovering.any():
            paced_bps = clamped(flows.rate_bps, flows.load_bps, flows.load_bps / _SENT_IN_RECOVERY)
            paced_bps = _past_our_queues(paced_bps, flows, queues)
            acknowledged_bps = np.where(is_recovering, paced_bps, acknowledged_bps)
        delivered_bps = link.load_bps + float(
            (acknowledged_bps * is_acknowledged - flows.load_bps).sum()
        )
        unseen_bps = 0.0  # of flows whose ACKs we cannot read
        if not is_acknowledged.all():
            sent_bps = _past_our_queues(flows.load_bps, flows, queues)
            unseen_bps = float(sent_bps[~is_acknowledged].sum())
        down_ms, up_ms = (ms or 0 for ms in access.queues_ms)
        delay_s = (access.rtt_ms + down_ms + min(up_ms, _LONGEST_WAIT_MS)) / 1000
        crossed_bps = self._crossing.delivered_bps(link.time, link.step_s, unseen_bps, delay_s)
        return max(0, delivered_bps + crossed_bps)
