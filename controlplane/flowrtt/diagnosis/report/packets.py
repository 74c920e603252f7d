"""The first data packets of the largest flows, for their plots and statistics."""

from dataclasses import dataclass

import numpy as np

from flowrtt.dataplanes.capture.packets import Ints, Packets, unwrapped
from flowrtt.dataplanes.capture.plane import read_packets
from flowrtt.dataplanes.capture.sources import Paths
from flowrtt.diagnosis.flight_statistics import FlightStatistics, flight_statistics
from flowrtt.one_way.arrivals import Floats
from flowrtt.records import Summary
from flowrtt.rows.selection import in_prefix
from flowrtt.settings import Settings

_MOST_PACKETS, _FEWEST_PACKETS = 200_000, 10


@dataclass
class PacketDetail:
    times: Floats  # from the flow's start
    seq: Ints
    is_resent: np.ndarray
    statistics: FlightStatistics | None = None


def _packets_of(summary: Summary, packets: Packets) -> Packets:
    ports = np.ascontiguousarray(packets["port"]).view("u2")
    packets = packets[
        (ports == (summary.src_port, summary.dst_port)).all(axis=1) & (packets["length"] > 0)
    ]
    times, addresses = packets["now_us"] / 1e6, packets["address"]
    is_ours = in_prefix(addresses[:, :16], summary.src) & in_prefix(addresses[:, 16:], summary.dst)
    return np.compress(is_ours & (summary.start <= times) & (times <= summary.end), packets)


def _detail(summary: Summary, packets: Packets) -> PacketDetail:
    packets = packets[packets["point"] == packets["point"][0]]  # not their forwarded copies
    packets = packets[np.argsort(packets["now_us"], kind="stable")]
    seq = unwrapped(packets["seq"], packets["seq"][0])
    is_resent = np.r_[False, seq[1:] <= np.maximum.accumulate(seq)[:-1]]
    detail = PacketDetail(packets["now_us"] / 1e6 - summary.start, seq, is_resent)
    if least_ms := summary.min_rtt_ms:
        rtt = max(least_ms, 0.8 * (summary.median_rtt_ms or 0), 1) / 1000
        sizes, drops = packets["length"].astype(float), detail.times[is_resent]
        detail.statistics = flight_statistics(detail.times, sizes, drops, rtt)
    return detail


def packet_details(
    path: Paths, settings: Settings, flows: list[Summary]
) -> list[PacketDetail | None]:
    pieces: list[list[Packets]] = [[] for _ in flows]
    for packets in read_packets(path, settings):
        for flow, own in zip(flows, pieces, strict=True):
            if flow.proto == "tcp" and sum(map(len, own)) < _MOST_PACKETS:
                own.append(_packets_of(flow, packets))
    return [
        _detail(flow, np.concatenate(own)[:_MOST_PACKETS])
        if sum(map(len, own)) >= _FEWEST_PACKETS
        else None
        for flow, own in zip(flows, pieces, strict=True)
    ]
