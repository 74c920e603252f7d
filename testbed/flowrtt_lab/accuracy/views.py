"""What routers in different places would have seen of a recording."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from flowrtt_lab.frames import Frames
from flowrtt_lab.recording import read_frames

VIEWS = ("two-way", "one-way", "mid-flow", "acks")
MISSED_START_S = 5


def take_view(frames: Frames, view: str, missed_s: float = 0) -> Frames:
    """`missed_s` cuts that much more from its start."""
    times = frames.times
    kept = times >= times.min(initial=np.inf) + missed_s + MISSED_START_S * (view == "mid-flow")
    if view != "two-way":
        kept &= frames.from_sender != (view == "acks")
    return frames.only(kept)


@contextmanager
def as_file(frames: Frames) -> Iterator[Path]:
    with tempfile.NamedTemporaryFile() as file:
        file.write(frames.pcap())
        file.flush()
        yield Path(file.name)


@contextmanager
def viewed(recording: Path, view: str) -> Iterator[Path]:
    with as_file(take_view(read_frames(recording), view)) as path:
        yield path
