"""The flows on the managed link, as a policy sees them."""

from collections.abc import Iterator
from math import inf
from typing import Any, NamedTuple

import numpy as np

from flowrtt._native import ffi, lib
from flowrtt.access.queues import DIRECTIONS
from flowrtt.aqm.hosts import Host, Hosts
from flowrtt.collector.binding import Collector
from flowrtt.common.structs import known
from flowrtt.common.subnets import address_text
from flowrtt.dataplanes import DataPlane
from flowrtt.methods import PROTOCOLS
from flowrtt.policy import FlowState, LinkState

# A policy sees at most this many flows in each direction, which bounds the time that a step takes.
# If there are more flows, it sees the fastest.
MAX_FLOWS = 1024
# A bucket with less than this fraction of the link's rate cannot build much of a queue. Like a
# mouse, it is not listed.
_SMALLEST_OTHER = 0.005
# With a WAN, a bucket that is faster than a voice call is listed however fast the link is, so that
# the policy can give it a share of its own.
_CALL_BPS = 2e5
_OTHER_MEMORY_S = 0.2  # a bucket's rate is a mean over a few steps, to smooth out bursts
_TYPICAL_PAYLOAD = 1448  # a full TCP segment with timestamps, at an MTU of 1,500 bytes


class Listed(NamedTuple):
    """A flow that is shown to the policy, with its entries in the data plane's tables."""

    state: FlowState
    host: Host | None
    cap: "lib.WindowCap | None"  # if its window can be capped
    placement: "lib.Placement | None"  # with real queues or a WAN
    acknowledged: int = 0  # its receiver's latest ACK number, if it is TCP
    is_elephant: bool = False


def _packed(address: "lib.Array[int]") -> bytes:
    return bytes(ffi.buffer(address))


def _least_window(cap: "lib.WindowCap") -> int:
    """The smallest window that core/windows.h will show a sender."""
    unit, size = 1 << cap.scale - 1, max(cap.segment_bytes, _TYPICAL_PAYLOAD)
    return int(max(lib.FEWEST_CAPPED_SEGMENTS * size // unit, -(-2 * size // unit)) * unit)


def _since_ms(signal_us: int, link: LinkState) -> float | None:
    """The time since the last signal, or None if there was none. The result is 0 if the data plane
    has signalled since this step began.
    """
    since_us = (round(link.time * 1e6) - signal_us + 1_000_000) % 2**32 - 1_000_000
    return max(since_us, 0) / 1000 if signal_us else None


class ManagedFlows:
    """One link's elephants, and the buckets that its other traffic is hashed into.

    Bucket n has the id ~n, which is negative.
    """

    def __init__(
        self,
        plane: DataPlane,
        collector: Collector,
        hosts: Hosts,
        number: int,
        fixed_rtt_ms: float | None,
    ) -> None:
        self._plane, self._collector, self._hosts = plane, collector, hosts
        self._number, self._fixed_rtt_ms = number, fixed_rtt_ms
        self._has_wan = bool(plane.settings.has_wan)
        self._has_placements = self._has_wan or bool(plane.settings.real_queues)
        self._bytes: dict[int, int] = {}
        count = len(plane.others) // (lib.LINKS if self._has_wan else 1)
        self._first_bucket, size = number * count, ffi.sizeof("struct other_bucket")
        at = self._first_bucket * size + ffi.offsetof("struct other_bucket", "control", "bytes")
        memory = ffi.buffer(plane.others) if count else bytes(size)
        self._bucket_bytes = np.ndarray(count, np.uint32, memory, at, size)
        self._earlier_bucket_bytes, self._bucket_rates = np.zeros(count, np.uint32), np.zeros(count)

    def observe(self, link: LinkState, rows: bytes) -> list[Listed]:
        """Lists this link's flows, fastest first. `rows` has the collector's rows of both links."""
        listed = [*self._elephants(link, rows), *self._buckets(link)]
        return sorted(listed, key=lambda flow: -flow.state.rate_bps)[:MAX_FLOWS]

    def verdict_of(self, flow_id: int) -> "lib.Verdict":
        """Where the data plane reads the flow's verdict. False if the flow has ended."""
        if flow_id < 0:
            return self._plane.others[~flow_id].control.verdict
        return self._collector.verdict_of(flow_id)

    def cap_of(self, flow_id: int) -> "lib.WindowCap | None":
        cap = self._plane.caps[flow_id % 2**32] if flow_id >= 0 else None
        return cap if cap and cap.scale and cap.generation == flow_id >> 32 else None

    def placement_of(self, flow_id: int) -> "lib.Placement | None":
        if not self._has_placements:
            return None
        if flow_id < 0:
            return self._plane.others[~flow_id].placement
        placement = self._plane.placements[flow_id % 2**32]
        return placement if placement.generation == flow_id >> 32 else None

    def _elephants(self, link: LinkState, rows: bytes) -> Iterator[Listed]:
        earlier, self._bytes = self._bytes, {}
        for row in ffi.from_buffer("struct managed_row[]", rows):
            flow = row.flow
            flow_id = flow.name.id
            placement = self.placement_of(flow_id)
            if self._has_wan and not (placement and placement.link == self._number):
                continue
            count = self._bytes[flow_id] = row.bytes
            load_bps = 8 * ((count - earlier.get(flow_id, count)) % 2**32) / link.step_s
            state = self._state(row, load_bps, _since_ms(row.last_signal_us, link))
            if (cap := self.cap_of(flow_id)) and cap.has_edge:
                state.can_cap, state.least_window_bytes = True, _least_window(cap)
            if self._has_wan or not flow.sides & lib.LOCAL_END:
                yield self._with_host(
                    Listed(state, None, cap, placement, row.acknowledged, bool(flow.elephant))
                )
            else:
                is_upload = bool(flow.sides & lib.SRC_IS_LOCAL)
                address = _packed(flow.name.src if is_upload else flow.name.dst)
                host = self._hosts.with_address(address)
                yield self._label(Listed(state, host, cap, placement), is_upload)

    def _state(
        self, row: "lib.ManagedRow", load_bps: float, since_signal_ms: float | None
    ) -> FlowState:
        flow = row.flow
        name = flow.name
        state = FlowState(
            id=name.id,
            src=address_text(_packed(name.src)),
            src_port=name.src_port,
            dst=address_text(_packed(name.dst)),
            dst_port=name.dst_port,
            rtt_ms=known(flow.rtt_ms),
            confidence=known(flow.confidence),
            rate_bps=flow.rate_bps,
            flight_bytes=known(flow.flight_bytes),
            growth_bps_per_s=known(flow.growth_bps_per_s),
            load_bps=load_bps,
            since_signal_ms=since_signal_ms,
            proto=PROTOCOLS[flow.protocol],
            latest_rtt_ms=known(row.latest_rtt_ms),
            min_rtt_ms=known(flow.min_rtt_ms),
        )
        if fixed_ms := self._fixed_rtt_ms:
            state.rtt_ms, state.min_rtt_ms, state.confidence = known(fixed_ms), fixed_ms, 1
            state.flight_bytes, state.latest_rtt_ms = known(state.rate_bps / 8e3 * fixed_ms), None
        return state

    def _buckets(self, link: LinkState) -> Iterator[Listed]:
        counts = self._bucket_bytes.copy()
        loads = (counts - self._earlier_bucket_bytes) * (8 / link.step_s)
        self._earlier_bucket_bytes, rates = counts, self._bucket_rates
        rates += min(1, link.step_s / _OTHER_MEMORY_S) * (loads - rates)
        # Until the link's rate is known, `link.rate_bps` is far too high, and a fraction of it
        # would hide every bucket. _CALL_BPS bounds the threshold.
        smallest_bps = min(_SMALLEST_OTHER * link.rate_bps, _CALL_BPS if self._has_wan else inf)
        for n in np.flatnonzero(rates > smallest_bps).tolist():
            flow_id = ~(self._first_bucket + n)
            since_ms = _since_ms(self._plane.others[~flow_id].control.last_signal_us, link)
            unknown: Any = (None,) * 6  # its addresses, ports, RTT and confidence
            figures: Any = float(rates[n]), None, None, float(loads[n]), since_ms
            state = FlowState(flow_id, *(unknown + figures))
            yield self._with_host(Listed(state, None, None, self.placement_of(flow_id)))

    def _with_host(self, flow: Listed) -> Listed:
        """Adds the flow's local host, which the data plane records only with a WAN."""
        if not (self._has_wan and flow.placement):
            return flow
        host = self._hosts.with_number(flow.placement.host)
        return self._label(flow._replace(host=host), self._number)

    def _label(self, flow: Listed, direction: int) -> Listed:
        state, host = flow.state, flow.host
        state.direction = DIRECTIONS[direction]
        if host:
            state.host, state.group = host.address, host.group
            state.group_weight, state.plan_bps = host.weight, host.plans_bps[direction]
        return flow
