"""The reference RTT of a TCP connection, from both its directions and without the collector.

The far leg is the time from a segment to the ACK that exactly acknowledges it, under Karn's rule.
The near leg is either too short to matter, or is timed by the timestamps that a busy sender echoes.
A sender for which neither holds has no reference.
"""

from collections import defaultdict
from math import inf
from typing import NamedTuple

import numpy as np

from flowrtt._native import lib
from flowrtt.dataplanes.capture.packets import Packets

_SYN, _ACK = 2, 16
_FEWEST_SAMPLES = 3  # in a second, for its percentiles to mean anything
_NEGLIGIBLE_SHARE = 0.1  # of the far leg
_SMALLEST_FULL_SEGMENT = 500
_LONGEST_LEG_US = 5_000_000


class Spread(NamedTuple):
    """Some samples of the RTT, in milliseconds."""

    median: float
    mean: float
    low: float  # the 10th percentile
    high: float  # the 90th

    def is_close(self, rtt_ms: float) -> bool:
        return any(abs(rtt_ms / true_ms - 1) <= 0.2 for true_ms in (self.median, self.mean))

    def is_wrong(self, rtt_ms: float) -> bool:
        """An RTT that many of the packets had is not wrong, even if it is far from their median."""
        return not (self.is_close(rtt_ms) or self.low / 1.2 <= rtt_ms <= self.high * 1.2)


class Reference(NamedTuple):
    by_second: dict[int, Spread]  # by the number of the second's end, from the capture's start
    median_ms: float


class _Host:
    """Times the packets of one host until its peer answers them."""

    def __init__(self) -> None:
        self.far: list[tuple[int, int]] = []  # when each sample was taken, and its microseconds
        self.echoed: list[tuple[int, int]] = []  # the same for the leg to this host
        self.least_near_us: float = inf
        self.sent_at: dict[int, int] = {}  # by the ACK number that would answer the segment
        self.stamped_at: dict[int, int] = {}  # when each of its TSvals was first seen
        self.next_seq: int | None = None
        self.tsecr = self.largest = 0
        self.has_more = False  # its last segment was a full one

    def send(self, peer: "_Host", packet: tuple[int, ...]) -> None:
        time, seq, ack, length, flags, tsval, tsecr = packet
        if flags & _ACK and (sent := peer.sent_at.pop(ack, None)) is not None:
            self.least_near_us = min(self.least_near_us, time - sent)
            if not flags & _SYN and peer.largest and time - sent < _LONGEST_LEG_US:
                peer.far.append((time, time - sent))
        if tsecr != self.tsecr and (stamped := peer.stamped_at.get(tsecr)) is not None:
            self.least_near_us = min(self.least_near_us, time - stamped)
            if length and self.has_more and time - stamped < _LONGEST_LEG_US:
                self.echoed.append((time, time - stamped))
        self.tsecr = tsecr
        if tsval:
            self.stamped_at.setdefault(tsval, time)
        if length or flags & _SYN:
            self._send_data(time, seq, length, bool(flags & _SYN))

    def _send_data(self, time: int, seq: int, length: int, is_syn: bool) -> None:
        end = (seq + length + is_syn) % 2**32
        if self.next_seq is not None and (self.next_seq - end) % 2**32 < 2**31:
            self.sent_at.clear()  # any of their ACKs may now wait for this retransmission
            self.has_more = False
            return
        self.sent_at[end], self.next_seq = time, end
        self.largest = max(self.largest, min(length, _SMALLEST_FULL_SEGMENT * 3))
        self.has_more = length >= max(_SMALLEST_FULL_SEGMENT, 0.9 * self.largest)

    def rtts(self) -> list[tuple[int, float]]:
        """Each sample's time and microseconds."""
        if not self.far:
            return []
        times, far_us = np.array(self.far).T
        if self.least_near_us < _NEGLIGIBLE_SHARE * np.median(far_us):
            return [(time, us + self.least_near_us) for time, us in self.far]
        latest = np.searchsorted(times, [time for time, _ in self.echoed], side="right") - 1
        return [
            (t, us + far_us[n]) for (t, us), n in zip(self.echoed, latest, strict=True) if n >= 0
        ]


def _reference(samples: list[tuple[int, float]], start_us: int) -> Reference | None:
    by_second = defaultdict(list)
    for time, us in samples:
        by_second[(time - start_us) // 1_000_000 + 1].append(max(us, 1) / 1000)
    spreads = {
        second: Spread(
            float(np.median(ms)), float(np.mean(ms)), *np.percentile(ms, (10, 90)).tolist()
        )
        for second, ms in by_second.items()
        if len(ms) >= _FEWEST_SAMPLES
    }
    return (
        Reference(spreads, float(np.median([us for _, us in samples])) / 1000) if spreads else None
    )


def references(packets: Packets, sides: np.ndarray, start_us: int) -> list[Reference | None]:
    """For the data of each side of one connection. `sides` says which side sent each packet."""
    hosts = _Host(), _Host()
    is_stamped = packets["options"] & lib.HAS_TIMESTAMP > 0
    columns = [packets[name] for name in ("now_us", "seq", "ack", "length", "flags")]
    columns += [packets[name] * is_stamped for name in ("tsval", "tsecr")]
    rows = zip(*(column.tolist() for column in columns), strict=True)
    for side, packet in zip(sides.tolist(), rows, strict=True):
        hosts[side].send(hosts[1 - side], packet)
    return [_reference(host.rtts(), start_us) for host in hosts]
