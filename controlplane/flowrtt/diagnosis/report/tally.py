"""Adds up a capture's flows, by bytes, for the report's findings."""

import math
from collections import Counter
from dataclasses import dataclass, field

from flowrtt.common.prefixes import PRIVATE, prefix_of
from flowrtt.records import Diagnosis, Summary
from flowrtt.rows.names import NO_FAULT

# A handshake went this far, and took this many times as long as the data's ACKs did.
_FAR_MS, _PROXY_RATIO = 5, 20
_NEARBY_MS = 1
_BINS_IN_OCTAVE = 32
_SIDE_NAMES = {"src": ("local", "remote"), "dst": ("remote", "local"), None: ("near", "far")}
_PRIVATE = [prefix_of(text) for text in PRIVATE]


@dataclass
class Fault:
    """Of the flows that have it. Its amount is lost packets, or packets times milliseconds."""

    flows: int = 0
    size: int = 0
    packets: int = 0
    amount: float = 0


def _is_private(address: str) -> bool:
    number, _ = prefix_of(address)
    return any(first <= number <= last for first, last in _PRIVATE)


def is_answered_nearby(flow: Summary, handshake_ms: float | None) -> bool:
    """Whether a proxy seems to acknowledge in place of the host that the flow names."""
    if not flow.median_rtt_ms:
        return False
    if (handshake_ms or 0) >= max(_FAR_MS, _PROXY_RATIO * flow.median_rtt_ms):
        return flow.median_rtt_ms < _FAR_MS
    return flow.median_rtt_ms < _NEARBY_MS and _is_private(flow.src) != _is_private(flow.dst)


def side_names(flow: Summary) -> tuple[str, str]:
    """Of its near leg and its far leg."""
    return _SIDE_NAMES[flow.local_end]


def legs_by_side(local_end: str | None) -> dict[str, str]:
    """The leg that each of `side_names` stands for."""
    return dict(zip(_SIDE_NAMES[local_end], ("near", "far"), strict=True))


@dataclass
class Tally:
    flows: int = 0
    size: int = 0
    # Bytes by what is known: `sided`, `loss`, `timed`, `proxied`, or a side's name for its queue.
    known: Counter[str] = field(default_factory=Counter)
    faults: dict[str, Fault] = field(default_factory=dict)
    limits: Counter[str] = field(default_factory=Counter)
    rtt_bins: dict[int, tuple[int, float]] = field(
        default_factory=dict
    )  # bytes, and those times ms
    longest_proxied_handshake_ms: float = 0
    packets: int = 0  # TCP's data packets
    lost: int = 0
    # Each group, or None for all traffic, with each local end that its flows had.
    directions: set[tuple[str | None, str | None]] = field(default_factory=set)

    def add(self, flow: Summary, found: Diagnosis | None, handshake_ms: float | None) -> None:
        size = flow.data_bytes
        self.flows, self.size = self.flows + 1, self.size + size
        self.known["sided"] += size * bool(flow.local_end)
        if flow.median_rtt_ms:
            self.known["timed"] += size
            number = round(_BINS_IN_OCTAVE * math.log2(flow.median_rtt_ms))
            weight, total = self.rtt_bins.get(number, (0, 0))
            self.rtt_bins[number] = weight + size, total + size * flow.median_rtt_ms
        if is_answered_nearby(flow, handshake_ms):
            self.known["proxied"] += size
            self.longest_proxied_handshake_ms = max(
                self.longest_proxied_handshake_ms, handshake_ms or 0
            )
        if found:
            self._add_diagnosis(flow, found)

    def share(self, what: str) -> float:
        return self.known[what] / max(1, self.size)

    def rtt_steps(self) -> list[tuple[float, float]]:
        """Each RTT, and the share of the timed bytes that had no more."""
        steps, below = [], 0
        for _, (weight, total) in sorted(self.rtt_bins.items()):
            below += weight
            steps.append((total / weight, below / self.known["timed"]))
        return steps

    def _add_diagnosis(self, flow: Summary, found: Diagnosis) -> None:
        size, packets = flow.data_bytes, found.data_packets
        self.known["loss"] += size
        self.packets, self.lost = (
            self.packets + packets,
            self.lost + found.lost_near + found.lost_far,
        )
        self.limits[found.limit or ""] += size
        amounts = {}
        for leg, side in zip(("near", "far"), side_names(flow), strict=True):
            queue_ms = getattr(found, f"{leg}_queue_ms")
            self.known[side] += size * (queue_ms is not None)
            amounts[f"{side}-loss"] = getattr(found, f"lost_{leg}")
            amounts[f"{side}-queueing"] = packets * (queue_ms or 0)
        for name in set((found.side_verdict or found.verdict).split("+")) - {NO_FAULT}:
            fault = self.faults.setdefault(name, Fault())
            fault.flows, fault.size = fault.flows + 1, fault.size + size
            fault.packets, fault.amount = fault.packets + packets, fault.amount + amounts[name]
