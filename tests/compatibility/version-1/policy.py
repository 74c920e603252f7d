"""A policy file of version 1, which uses every field that it was offered."""

from flowrtt.policy import FlowState, LinkState, Policy, Verdict


class Stored(Policy):
    target_ms = 5.0

    def decide(self, link: LinkState, flows: list[FlowState]) -> dict[int, Verdict]:
        is_busy = link.time > link.step_s and link.load_bps > link.rate_bps and link.queue_ms > 0
        return {flow.id: self._verdict(flow) for flow in flows if is_busy and self._is_known(flow)}

    def _is_known(self, flow: FlowState) -> bool:
        name = flow.src, flow.src_port, flow.dst, flow.dst_port
        figures = flow.rtt_ms, flow.confidence, flow.flight_bytes, flow.growth_bps_per_s
        return None not in (*name, *figures, flow.since_signal_ms)

    def _verdict(self, flow: FlowState) -> Verdict:
        return Verdict(
            probability=flow.rate_bps / flow.load_bps,
            signal=True,
            repeat=True,
            drop=True,
            min_queue_ms=self.target_ms,
            min_rate_bps=flow.rate_bps,
        )
