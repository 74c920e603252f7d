"""Which hosts are local and which remote, in a capture that does not say: Lance's chapter 4.

Both algorithms colour a graph whose edges join hosts on opposite sides. A flow is such an edge.
So are the senders of two packets that overlap in time, which one direction of a link cannot carry.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from flowrtt.common.subnets import address_text
from flowrtt.dataplanes.capture.packets import Ints, Packets
from flowrtt.rows.selection import in_prefix

LOCAL, UNKNOWN, REMOTE = 1, 0, -1
SIDE_NAMES = {LOCAL: "local", REMOTE: "remote", UNKNOWN: None}
_INITIAL_TTLS = np.array([32, 64, 128, 255])
_LARGE_BYTES, _LONGEST_SENDING_US = 1000, 10_000_000
_OVERLAP_MARGIN, _SMALLEST_OVERLAP_US = 0.15, 2
_MOST_CONFLICTS = 0.2  # beyond this share, the overlaps are an artefact of the capture's clock

Edges = Counter[tuple[int, int]]


@dataclass
class Host:
    address: str
    side: str | None
    bytes_sent: int
    hops: float | None


def link_rate_bps(packets: Packets) -> float | None:
    """The commonest rate of two large packets in a row from one sender."""
    gaps_us, sizes = np.diff(packets["now_us"].astype(np.int64)), packets["ip_bytes"][:-1]
    senders = packets["address"][:, :16]
    usable = (senders[1:] == senders[:-1]).all(axis=1) & (sizes >= _LARGE_BYTES)
    usable &= (gaps_us > 0) & (gaps_us < _LONGEST_SENDING_US)
    if usable.sum() < 20:
        return None
    rates = 8e6 * sizes[usable] / gaps_us[usable]
    bins = (np.log(rates) * 20).astype(int)
    return float(np.median(rates[bins == np.bincount(bins).argmax()]))


def _count_edges(edges: Edges, a: Ints, b: Ints) -> None:
    pairs, counts = np.unique(np.minimum(a, b) << 32 | np.maximum(a, b), return_counts=True)
    edges.update(
        {divmod(pair, 1 << 32): n for pair, n in zip(pairs.tolist(), counts.tolist(), strict=True)}
    )


def _spread(sides: Ints, edges: Edges) -> Ints:
    """Breadth first from the labelled hosts. Where neighbours disagree, the most evidence wins."""
    sides, weights = sides.copy(), np.tile(np.array(list(edges.values()), float), 2)
    a, b = np.array(list(edges), np.int64).reshape(-1, 2).T
    hosts, neighbours = np.r_[a, b], np.r_[b, a]
    while True:
        votes = np.bincount(hosts, -sides[neighbours] * weights, len(sides))
        reached = (sides == UNKNOWN) & (votes != 0)
        if not reached.any():
            return sides
        sides[reached] = np.sign(votes[reached])


def _conflicts(sides: Ints, edges: Edges) -> Edges:
    return Counter({(a, b): n for (a, b), n in edges.items() if sides[a] == sides[b] != UNKNOWN})


def _colour(seeds: Ints, edges: Edges) -> Ints:
    """A second pass leaves out the edges that the first found inconsistent."""
    if not seeds.any() and edges:
        seeds = seeds.copy()
        seeds[np.bincount(np.array(list(edges)).ravel()).argmax()] = LOCAL
    return _spread(seeds, edges - _conflicts(_spread(seeds, edges), edges))


class Link:
    """What a capture shows of its hosts. Memory grows with hosts and flows, not with packets."""

    def __init__(self, pieces: Iterable[Packets]) -> None:
        self._numbers: dict[bytes, int] = {}
        self._flows: Edges = Counter()
        self._overlaps: Edges = Counter()
        self._overlapping_flows: Edges = Counter()
        self._totals = np.zeros((3, 0))  # bytes, packets and hops, by sender
        self.rate_bps: float | None = None
        for packets in pieces:
            self._add(packets)

    def hosts(self, algorithm: str = "combined", local: Sequence[str] = ()) -> list[Host]:
        addresses = np.frombuffer(b"".join(self._numbers), np.uint8).reshape(-1, 16)
        sent, packets, hops = self._totals
        hops = hops / np.where(packets, packets, np.nan)
        if local:
            sides = np.where(
                np.any([in_prefix(addresses, p) for p in local], axis=0), LOCAL, REMOTE
            )
        else:
            sides = self._sides(algorithm)
            sides *= self._ttl_check(sides, hops)
        return [
            Host(
                address_text(address),
                SIDE_NAMES[side],
                int(size),
                round(hop, 1) if hop == hop else None,
            )
            for address, side, size, hop in zip(
                self._numbers, sides.tolist(), sent, hops.tolist(), strict=True
            )
        ]

    def _sides(self, algorithm: str) -> Ints:
        sides = np.zeros(len(self._numbers), np.int64)
        if algorithm != "bootstrap":
            by_overlap = _colour(sides, self._overlaps + self._overlapping_flows)
            if (
                _conflicts(by_overlap, self._overlaps).total()
                <= _MOST_CONFLICTS * self._overlaps.total()
            ):
                sides = by_overlap
        return sides if algorithm == "overlap" else _colour(sides, self._flows)

    @staticmethod
    def _ttl_check(sides: Ints, hops: NDArray[np.float64]) -> int:
        """-1 if the labels are swapped, and 0 for a tie. Local hosts are nearer, or else fewer."""
        ours, theirs = (hops[(sides == side) & ~np.isnan(hops)] for side in (LOCAL, REMOTE))
        if ours.size and theirs.size and np.median(ours) != np.median(theirs):
            return 1 if np.median(ours) < np.median(theirs) else -1
        return -int(np.sign(sides.sum()))

    def _add(self, packets: Packets) -> None:
        ends = np.ascontiguousarray(packets["address"]).view("V16").ravel()
        unique, which = np.unique(ends, return_inverse=True)
        numbers = [self._numbers.setdefault(a, len(self._numbers)) for a in unique.tolist()]
        src, dst = np.array(numbers, np.int64)[which].reshape(-1, 2).T
        _count_edges(self._flows, src, dst)

        hops = _INITIAL_TTLS[np.searchsorted(_INITIAL_TTLS, packets["ttl"])] - packets["ttl"]
        totals = np.array(
            [np.bincount(src, w, len(self._numbers)) for w in (packets["ip_bytes"], None, hops)],
            float,
        )
        totals[:, : self._totals.shape[1]] += self._totals
        self._totals = totals

        self.rate_bps = self.rate_bps or link_rate_bps(packets)
        if self.rate_bps:
            sending_us = 8e6 * packets["ip_bytes"][:-1] / self.rate_bps
            margin_us = np.maximum(_OVERLAP_MARGIN * sending_us, _SMALLEST_OVERLAP_US)
            gaps_us = np.diff(packets["now_us"].astype(np.int64))
            first = np.flatnonzero((gaps_us >= 0) & (gaps_us < sending_us - margin_us))
            _count_edges(self._overlaps, src[first], src[first + 1])
            both = np.r_[first, first + 1]
            _count_edges(self._overlapping_flows, src[both], dst[both])
