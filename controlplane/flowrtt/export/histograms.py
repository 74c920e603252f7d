"""RTT histograms by interface, leg and subnet.

The bins' bounds are fixed, so that the histograms of several routers can be added up.
"""

import threading
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from flowrtt._native import lib
from flowrtt.common.subnets import IPV4_PREFIX, OTHER, Subnets
from flowrtt.dataplanes import BOUNDS_MS
from flowrtt.export.busiest import BusiestSubnets
from flowrtt.methods import PROTOCOLS
from flowrtt.records import Histogram, RttHistogram
from flowrtt.rows.arrays import Rows
from flowrtt.rows.selection import netmask

# Each leg's column, and the end of the flow that it leads to.
_LEGS = {"whole": ("rtt_ms", "dst"), "near": ("near_ms", "src"), "far": ("far_ms", "dst")}
SIDES = "local", "remote"
DIRECTIONS = "unknown", "upload", "download"  # by the flow's local end
_BOUNDS = np.array(BOUNDS_MS, np.float32)
_BINS = len(BOUNDS_MS) + 1
_IPV4 = np.frombuffer(IPV4_PREFIX, np.uint32)
_ODD = np.uint64(0x9E3779B97F4A7C15)
_NOTED_SUBNETS = 256  # only this many of a report's busiest subnets compete for labels
_NO_LABEL = b""


def _totals(values_ms: np.ndarray, group_of: np.ndarray, groups: int) -> np.ndarray:
    """A row for each group, with the count in each bin and then the sum. NaN is left out."""
    is_known = ~np.isnan(values_ms)
    values_ms, group_of = values_ms[is_known], group_of[is_known].astype(np.intp)
    cells = group_of * (_BINS + 1) + np.searchsorted(_BOUNDS, values_ms)
    totals = np.bincount(cells, minlength=groups * (_BINS + 1)).reshape(groups, -1).astype(float)
    totals[:, _BINS] = np.bincount(group_of, values_ms, groups)
    return totals


def _histogram(total: np.ndarray) -> Histogram:
    return Histogram(BOUNDS_MS, [int(n) for n in total[:-1]], float(total[-1]))


def _hashes(subnets: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """One integer for each subnet, since integers sort much faster than addresses."""
    return subnets[:, 0] * _ODD + subnets[:, 1]


class RttHistograms:
    """A flow adds one value for each interval in which it sent data, whatever its rate."""

    def __init__(self, subnets: Subnets) -> None:
        self.payload_bytes = np.zeros(len(DIRECTIONS))
        self._subnets = subnets
        self._masks = [
            netmask(bits).view(np.uint64)
            for bits in (96 + subnets.ipv4_prefix, subnets.ipv6_prefix)
        ]
        self._busiest = BusiestSubnets(subnets.max_subnets)
        self._series: dict[tuple[str, str, bytes], np.ndarray] = {}
        # The counts of the subnets that have lost their labels.
        self._retired: dict[tuple[str, str, bytes], np.ndarray] = {}
        self._by_protocol = np.zeros((len(PROTOCOLS), len(_LEGS), _BINS + 1))
        self._by_side = np.zeros((len(SIDES), _BINS + 1))
        self._lock = threading.Lock()

    def add(self, rows: Rows, interfaces: Mapping[int, str], time: float = 0) -> None:
        with self._lock:
            sizes = rows["data_bytes"] * (rows["sides"] & lib.IS_TWIN == 0)
            self.payload_bytes += np.bincount(rows["sides"] & lib.LOCAL_END, sizes, len(DIRECTIONS))
            self._retire(self._busiest.review(time))
            is_counted = (rows["rate_bps"] > 0) & (rows["sides"] & lib.LEFT_OUT_OF_TOTALS == 0)
            if not is_counted.any():
                return
            rows = np.compress(is_counted, rows)
            ends = {end: self._label(rows, end) for end in ("dst", "src")}
            for number, (leg, (field, end)) in enumerate(_LEGS.items()):
                self._by_protocol[:, number] += _totals(
                    rows[field], rows["protocol"], len(PROTOCOLS)
                )
                self._add_leg(leg, rows, rows[field], *ends[end], interfaces)
            for number, side in enumerate(SIDES):
                self._by_side[number] += _totals(rows[f"{side}_ms"], np.zeros(len(rows)), 1)[0]

    def snapshot(self, with_retired: bool = True) -> list[RttHistogram]:
        """With `with_retired`, `other` includes the counts of subnets that have lost their labels.
        The metrics leave those counts out, because Prometheus would count them a second time.
        """
        with self._lock:
            series = dict(self._series)
            for key, total in self._retired.items() if with_retired else ():
                series[key] = series.get(key, 0) + total
        named = (
            RttHistogram(
                interface,
                leg,
                self._subnets.name_of(subnet) if subnet else OTHER,
                _histogram(total),
            )
            for (interface, leg, subnet), total in series.items()
        )
        return sorted(named, key=lambda series: (series.interface, series.leg, series.subnet))

    def by_protocol(self) -> dict[tuple[str, str], Histogram]:
        """The histograms that are not empty, keyed by protocol and leg."""
        with self._lock:
            return {
                (proto, leg): _histogram(total)
                for proto, legs in zip(PROTOCOLS, self._by_protocol, strict=True)
                for leg, total in zip(_LEGS, legs, strict=True)
                if total.any()
            }

    def by_side(self) -> dict[str, Histogram]:
        with self._lock:
            return dict(zip(SIDES, map(_histogram, self._by_side), strict=True))

    def _label(self, rows: Rows, end: str) -> tuple[list[bytes], NDArray[np.intp]]:
        """Returns the labelled subnets at the rows' `end` ("src" or "dst"), and each row's index
        into that list. Index 0 stands for all subnets without a label.
        """
        addresses = np.ascontiguousarray(rows[end])
        is_ipv4 = (addresses.view(np.uint32)[:, :3] == _IPV4).all(axis=1)
        subnets = addresses.view(np.uint64) & np.where(is_ipv4[:, None], *self._masks)
        hashes, firsts, which = np.unique(_hashes(subnets), return_index=True, return_inverse=True)
        has_leg = ~np.isnan(
            rows["near_ms"] if end == "src" else np.fmin(rows["rtt_ms"], rows["far_ms"])
        )
        sizes = np.bincount(which, (rows["data_bytes"] + 1) * has_leg)
        for n in np.lexsort((firsts, -sizes))[: max(_NOTED_SUBNETS, self._subnets.max_subnets)]:
            if sizes[n]:
                self._busiest.note(subnets[firsts[n]].tobytes(), sizes[n])
        labelled = np.frombuffer(b"".join(self._busiest.labelled), np.uint64).reshape(-1, 2)
        has_label = np.isin(hashes, _hashes(labelled))
        labels = [_NO_LABEL, *(subnets[first].tobytes() for first in firsts[has_label])]
        return labels, np.where(has_label, np.cumsum(has_label), 0)[which]

    def _add_leg(
        self,
        leg: str,
        rows: Rows,
        values_ms: np.ndarray,
        labels: list[bytes],
        label_of: NDArray[np.intp],
        interfaces: Mapping[int, str],
    ) -> None:
        for number in np.unique(rows["interface"]):
            here = rows["interface"] == number
            totals = _totals(values_ms[here], label_of[here], len(labels))
            for n in np.flatnonzero(totals.any(axis=1)):
                key = interfaces.get(int(number), ""), leg, labels[n]
                self._series[key] = self._series.get(key, 0) + totals[n]

    def _retire(self, subnets: set[bytes]) -> None:
        for interface, leg, subnet in (
            [key for key in self._series if key[2] in subnets] if subnets else ()
        ):
            total, key = self._series.pop((interface, leg, subnet)), (interface, leg, _NO_LABEL)
            self._retired[key] = self._retired.get(key, 0) + total
