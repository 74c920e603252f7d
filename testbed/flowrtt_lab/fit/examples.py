"""Examples to learn from: what the real tracker reads in a recording, beside the true RTT."""

import json
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from flowrtt._native import ffi, lib
from flowrtt.capture import analysing
from flowrtt.methods import PROTOCOLS
from flowrtt.one_way.tracker.tracker import Tracker
from flowrtt.rows.arrays import as_rows
from flowrtt.settings import Settings
from flowrtt_lab.accuracy.paths import Dice
from flowrtt_lab.accuracy.scoring import true_rtts
from flowrtt_lab.accuracy.views import as_file, take_view
from flowrtt_lab.fit.truth import PacketRtts
from flowrtt_lab.fit.variations import captures, quic_captures
from flowrtt_lab.frames import Frames
from flowrtt_lab.recording import part, read_frames, read_truth

_FIELDS = dict(ffi.typeof("struct reading").fields)
READING = np.dtype(
    {
        "names": ["filled", "features"],
        "formats": ["u8", ("f4", lib.FLOW_FEATURES)],
        "offsets": [_FIELDS[name].offset for name in ("filled", "features")],
        "itemsize": ffi.sizeof("struct reading"),
    }
)
# `spread` is a captures.reference.Spread. Only examples from real captures have one.
LABEL = np.dtype(
    [("log_rtt", "f4"), ("weight", "f4"), ("recording", "u4"), ("view", "U8"), ("spread", "f4", 4)]
)
_EARLY_WEIGHT = 3  # real flows are mostly short, so a flow's first readings count more
_SETTINGS = Settings(max_flows=256, seed=1, ale="off", quic_ports="1-65535")
_QUIC_WEIGHT = 3  # against TCP that stands in for it


@dataclass
class Examples:
    packed: bytes | bytearray  # an array of `struct reading`, which has more than READING names
    labels: NDArray[np.void]

    @property
    def readings(self) -> NDArray[np.void]:
        return np.frombuffer(self.packed, READING)


class Keeper(Tracker):
    """Keeps its readings, and needs no weights."""

    def __init__(self) -> None:
        super().__init__()
        self.readings: list[tuple[int, bytes]] = []

    def estimate(self) -> None:
        if (reading := self.read()) and reading.filled:
            self.readings.append((self.now_us, bytes(ffi.buffer(reading))))


def _readings(
    frames: Frames, sender: bytes, of_acks: bool, protocol: str
) -> Iterator[tuple[int, float, bytes]]:
    """Each with the receiver's port and its Unix time."""
    keepers: dict[int, Keeper] = {}
    ports, offset_us = {}, 0
    with as_file(frames) as path, analysing(path, _SETTINGS) as controller:
        controller.one_way.new_estimator = lambda flow_id: keepers.setdefault(flow_id, Keeper())
        for report in controller.reports():
            offset_us = report.clock_offset_us
            for row in as_rows(report.summary_rows, "summary_row"):
                is_wanted = PROTOCOLS[row["protocol"]] == protocol
                if is_wanted and row["src"].tobytes().endswith(sender) != of_acks:
                    shared = int(row["protocol"] == lib.PROTO_QUIC)  # its tracker has side 0's id
                    ports[int(row["id"]) & ~shared] = int(
                        row["src_port" if of_acks else "dst_port"]
                    )
    for flow_id in keepers.keys() & ports.keys():
        for time_us, reading in keepers[flow_id].readings:
            yield ports[flow_id], (time_us + offset_us) / 1e6, reading


def examples_of(recording: Path, number: int, protocol: str = "tcp") -> Examples:
    description = json.loads(part(recording, ".json").read_text())
    stacks = [flow.get("quic") for flow in description.get("flows", ())]
    is_quic = bool(stacks) and all(stacks)
    if is_quic and protocol == "tcp":
        return Examples(b"", np.empty(0, LABEL))
    frames, (smoothed, _, end) = read_frames(recording), true_rtts(recording)
    acks = take_view(frames, "acks")
    truths = {p: PacketRtts(s, acks.only(acks.receiver_ports == p)) for p, s in smoothed.items()}
    dice = Dice(description["seed"])
    share = len(truths) ** -0.5  # flows that share a path have much in common
    share *= _QUIC_WEIGHT if is_quic else 1
    least_rtt = min(row.min_rtt_us for row in read_truth(recording)) / 1e6
    readings, labels = [], []
    varied = captures if protocol == "tcp" else partial(quic_captures, is_quic=is_quic)
    for view, capture in varied(frames, dice, least_rtt):
        counts: Counter[int] = Counter()
        for port, time, reading in _readings(
            capture.frames, frames.sender, view == "acks", protocol
        ):
            counts[port] += 1
            first, last = (capture.recorded_time(port, t) for t in (time - 1, time))
            if last <= end and port in truths and (true_ms := truths[port].typical_ms(first, last)):
                weight = share * (1 + _EARLY_WEIGHT / counts[port])
                readings.append(reading)
                labels.append((np.log(true_ms / 1000), weight, number, view, 0))
    return Examples(b"".join(readings), np.array(labels, LABEL))


def joined(parts: Iterable[Examples]) -> Examples:
    packed, labels = bytearray(), [np.empty(0, LABEL)]
    for examples in parts:
        packed += examples.packed
        labels.append(examples.labels)
    return Examples(packed, np.concatenate(labels))
