"""Estimates against the senders' own RTT, by the measure of Carra et al."""

import gzip
import ipaddress
import json
import struct
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from statistics import fmean

import numpy as np

from flowrtt.records import Flow
from flowrtt_lab.recording import part, read_truth
from flowrtt_lab.synthetic import MSS

VIEWS = ("two-way", "one-way", "mid-flow")
WINDOW_S, WARM_UP_S, MISSED_START_S = 5, 10, 5
CONFIDENT = 0.9


@dataclass
class Score:
    """Relative errors. NaN is a window with no estimate."""

    windows: list[float] = field(default_factory=list)
    confident: list[float] = field(default_factory=list)  # of single records, as are the next
    flights: list[float] = field(default_factory=list)

    def percentages(self) -> list[float]:
        """Within 10%, within 20%, wrong and silent."""
        size = np.abs(self.windows)
        return [
            100 * float(np.mean(x)) for x in (size <= 0.1, size <= 0.2, size > 0.2, np.isnan(size))
        ]


@contextmanager
def viewed(recording: Path, view: str) -> Iterator[Path]:
    """The capture as a router with that view would have it."""
    if view == "two-way":
        yield part(recording, ".pcap.gz")
        return
    data = gzip.decompress(part(recording, ".pcap.gz").read_bytes())
    sender = ipaddress.ip_address(json.loads(part(recording, ".json").read_text())["sender"])
    source, source_at = sender.packed, 16 + 14 + (12 if sender.version == 4 else 8)
    header = struct.Struct("III")
    start = header.unpack_from(data, 24)[:2]
    start = (start[0] + MISSED_START_S * (view == "mid-flow"), start[1])
    with tempfile.NamedTemporaryFile() as file:
        file.write(data[: (at := 24)])
        while at < len(data):
            second, fraction, length = header.unpack_from(data, at)
            if data.startswith(source, at + source_at) and (second, fraction) >= start:
                file.write(data[at : at + 16 + length])
            at += 16 + length
        file.flush()
        yield Path(file.name)


def score(recording: Path, flows: list[Flow]) -> Score:
    """`flows` are at intervals of one second."""
    result, truth = Score(), np.array(read_truth(recording))
    start = truth[0, 0] + WARM_UP_S
    said = defaultdict(list)
    for flow in flows:
        if flow.rtt_ms is not None and flow.time > start:
            said[flow.dst_port].append(flow)
    for port in np.unique(truth[:, 2]):
        times, srtts, in_flight = truth[truth[:, 2] == port][:, [0, 3, 6]].T
        for first in np.arange(start, truth[-1, 0] - WINDOW_S + 0.5, WINDOW_S):
            own = srtts[(first <= times) & (times < first + WINDOW_S)] / 1000
            ours = [f.rtt_ms or 0 for f in said[port] if 0 <= f.time - 0.5 - first < WINDOW_S]
            if own.size:
                result.windows.append(fmean(ours) / own.mean() - 1 if ours else np.nan)
        for flow in said[port]:
            interval = (flow.time - 1 <= times) & (times < flow.time)
            if not interval.any() or flow.time > times[-1]:
                continue
            if (flow.confidence or 0) >= CONFIDENT:
                result.confident.append(1000 * (flow.rtt_ms or 0) / srtts[interval].mean() - 1)
            if packets := in_flight[interval][-1]:
                result.flights.append((flow.flight_bytes or 0) / (packets * MSS) - 1)
    return result
