"""Putting together what a step shows of the link, for whatever follows its rate."""

from collections import deque
from collections.abc import Sequence

from flowrtt._native import lib
from flowrtt.access.evidence import Step
from flowrtt.access.queues import AccessQueues
from flowrtt.aqm.flows import Listed
from flowrtt.aqm.queues import RealQueues
from flowrtt.policy import FlowState, LinkState

_FASTEST_CALL_BPS = 3e6  # a slower flow that is neither TCP nor QUIC may be a video call
_LASTING_S, _STEADY_STEPS = 0.7, 10
_LEAST_BULK_BPS = 2e5
_RISEN_MS = 15
_UNSURE = 0.7  # the confidence of an RTT that is partly the handshake's
_FRAME_PER_PAYLOAD = 1514 / 1448
_DRAINING_S = 0.1


def _rise_ms(flow: FlowState) -> float | None:
    """How far its RTT is above its least, apart from our own queue."""
    rtt_ms = flow.latest_rtt_ms or flow.rtt_ms
    return rtt_ms - flow.min_rtt_ms - (flow.queue_ms or 0) if rtt_ms and flow.min_rtt_ms else None


def _may_queue(flow: FlowState) -> bool:
    rise_ms = _rise_ms(flow)
    return rise_ms is None or rise_ms > _RISEN_MS or (flow.confidence or 0) <= _UNSURE


def _is_elastic(flow: Listed) -> bool:
    """Whether it slows down when it meets a queue. A stream of QUIC's ACKs is no elephant."""
    return flow.state.proto == "tcp" or flow.is_elephant or flow.state.rate_bps > _FASTEST_CALL_BPS


class Gauge:
    """`access` is None without a WAN, where the link may lead either way."""

    def __init__(self, access: AccessQueues | None, number: int) -> None:
        self._access, self._number = access, number
        self._is_upload = bool(number == lib.LINK_UPLOAD)
        self._sampled_at = self._bulk_at = 0.0
        self._queues_ms = [0.0, 0.0]
        self._began: dict[int, float] = {}
        self._acknowledged: dict[int, int] = {}
        self._unlisted_bps: deque[float] = deque(maxlen=_STEADY_STEPS)

    def queue_ms(self, of_return: bool = False) -> float | None:
        return self._access.queues_ms[self._number ^ of_return] if self._access else None

    def rebase(self, ms: float) -> None:
        if self._access:
            self._access.rebase(self._number, ms)

    def read(self, link: LinkState, listed: Sequence[Listed], queues: RealQueues | None) -> Step:
        flows = [flow.state for flow in listed]
        if not self._access:
            # A queue at the link shows in every flow, and one further away only in some.
            rises = sorted(ms for flow in flows if (ms := _rise_ms(flow)) is not None)
            rise_ms = rises[len(rises) // 3] if rises else None
            return Step(link.time, link.step_s, link.load_bps, rise_ms, link.queue_ms, 0)
        self._began = {flow.id: self._began.get(flow.id, link.time) for flow in flows}
        elastic = [flow.state for flow in listed if _is_elastic(flow)]
        bulk = [flow for flow in elastic if link.time > self._began[flow.id] + _LASTING_S]
        calls_bps = sum(flow.state.rate_bps for flow in listed if not _is_elastic(flow))
        bulk_bps = sum(flow.load_bps for flow in bulk)
        rigid_bps = calls_bps + self._acks_bps(link, flows)
        has_bulk = bulk_bps > max(_LEAST_BULK_BPS, (link.load_bps - rigid_bps) / 2)
        if not self._is_upload:
            self._bulk_at = link.time if has_bulk else self._bulk_at
            self._access.is_download_busy = link.time < self._bulk_at + _LASTING_S
        is_new = self._access.sampled_at[self._number] > self._sampled_at
        self._sampled_at = self._access.sampled_at[self._number]
        # A short connection that begins in a bulk flow's queue takes that for its base.
        is_valid = is_new and (self._access.is_settled[self._number] or not has_bulk)
        return Step(
            link.time,
            link.step_s,
            self._delivered_bps(link, listed, queues),
            self.queue_ms() if is_valid else None,
            link.queue_ms,
            self._access.rtt_ms,
            self._access.fell_at > link.time - _DRAINING_S,
            calls_bps,
            rigid_bps,
            has_bulk,
            all(_may_queue(flow) for flow in bulk if flow.load_bps > bulk_bps / len(bulk) / 2),
            self._stretch_s(self._access, link, flows),
        )

    def _acks_bps(self, link: LinkState, flows: Sequence[FlowState]) -> float:
        """In an upload they are the steady part of what is not listed."""
        self._unlisted_bps.append(max(0, link.load_bps - sum(flow.load_bps for flow in flows)))
        return min(self._unlisted_bps) if self._is_upload else 0

    def _stretch_s(
        self, access: AccessQueues, link: LinkState, flows: Sequence[FlowState]
    ) -> float:
        """An upload's ACKs come closer together while the queue toward us falls. What has no ACKs
        is counted as it is sent, and takes longer to deliver while its own queue grows.
        """
        earlier, self._queues_ms = self._queues_ms, [ms or 0 for ms in access.queues_ms]
        down_ms, up_ms = (now - then for now, then in zip(self._queues_ms, earlier, strict=True))
        blind = min(1, sum(f.load_bps for f in flows if f.proto != "tcp") / (link.load_bps or 1))
        return (blind * up_ms - (1 - blind) * down_ms) / 1000 * self._is_upload

    def _delivered_bps(
        self, link: LinkState, listed: Sequence[Listed], queues: RealQueues | None
    ) -> float:
        """A download has been delivered when we see it. Of an upload, TCP's ACKs say how much, and
        for the rest we know only what has left our queues.
        """
        if not self._is_upload:
            return link.load_bps
        earlier, delivered_bps = self._acknowledged, link.load_bps
        self._acknowledged = {flow.state.id: flow.acknowledged for flow in listed}
        for flow in listed:
            if flow.acknowledged and (before := earlier.get(flow.state.id)):
                acknowledged_bps = 8 * ((flow.acknowledged - before) % 2**32) / link.step_s
                # The ACK that ends a recovery from loss covers what has long been delivered.
                limit_bps = 2 * max(flow.state.load_bps, flow.state.rate_bps, link.load_bps)
                acknowledged_bps = min(_FRAME_PER_PAYLOAD * acknowledged_bps, limit_bps)
                delivered_bps += acknowledged_bps - flow.state.load_bps
            elif queues and flow.state.queue_ms:
                delivered_bps -= max(0, flow.state.load_bps - queues.sent_bps(flow.state.id))
        return max(0, delivered_bps)
