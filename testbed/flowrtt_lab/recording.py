"""Recordings: NAME.pcap.gz from the router, NAME.truth.csv.gz from the senders, and NAME.json."""

import csv
import gzip
import json
import shutil
import tempfile
from dataclasses import asdict
from pathlib import Path

import numpy as np

from flowrtt.errors import FlowrttError
from flowrtt_lab.emulator import QUEUE_FULL, PacketLog
from flowrtt_lab.frames import Frames
from flowrtt_lab.scenario import Disguise, Scenario
from flowrtt_lab.topology import Testbed
from flowrtt_lab.traffic import Truth


def part(recording: Path, suffix: str) -> Path:
    return recording.with_name(recording.name + suffix)


def record(scenario: Scenario, recording: Path) -> None:
    """Runs the scenario. `recording` is the files' path without their endings."""
    try:
        recording.parent.mkdir(parents=True, exist_ok=True)
        scratch = tempfile.NamedTemporaryFile(dir=recording.parent)  # noqa: SIM115
    except OSError as error:
        raise FlowrttError(f"cannot write in {recording.parent}: {error.strerror}") from None
    with scratch:
        with Testbed(scenario, Path(scratch.name)) as testbed:
            with testbed.start_traffic() as traffic:
                traffic.wait()
            log = testbed.emulator.finish()
        with gzip.open(part(recording, ".pcap.gz"), "wb", compresslevel=1) as capture:
            if scenario.disguise == Disguise():
                shutil.copyfileobj(scratch, capture)
            else:
                frames = Frames.parse(scratch.read(), scenario.sender)
                capture.write(frames.disguised(scenario.disguise).pcap())
    with gzip.open(part(recording, ".truth.csv.gz"), "wt", newline="") as file:
        csv.writer(file).writerows([Truth._fields, *traffic.truth])
    part(recording, ".json").write_text(json.dumps(_description(scenario, log)) + "\n")


def _description(scenario: Scenario, log: PacketLog) -> dict[str, object]:
    description = asdict(scenario)
    dropped = log[log["fate"] >= QUEUE_FULL]
    for flow in description["flows"]:
        links = dropped["link"][dropped["port"] == flow["port"]]
        flow["dropped_near"], flow["dropped_far"] = np.bincount(links, minlength=2).tolist()
    return description | {"sender": scenario.sender, "receiver": scenario.receiver}


def read_truth(recording: Path) -> list[Truth]:
    with gzip.open(part(recording, ".truth.csv.gz"), "rt") as file:
        rows = list(csv.reader(file))[1:]
    return [Truth(float(time), *map(int, counts)) for time, *counts in rows]


def read_frames(recording: Path) -> Frames:
    sender = json.loads(part(recording, ".json").read_text())["sender"]
    return Frames.parse(gzip.decompress(part(recording, ".pcap.gz").read_bytes()), sender)
