"""Packets per second from a file, for the whole process."""

import subprocess
import tempfile
import time
from functools import partial
from pathlib import Path

from flowrtt_lab.bench.joining import join_recordings
from flowrtt_lab.bench.turns import compare
from flowrtt_lab.monitor import FLOWRTT
from flowrtt_lab.synthetic import Flows, short_connections, write_capture

PACKETS, FLOWS, SHORT_CONNECTIONS = 5_000_000, 100, 100_000


def _million_per_second(packets: int, *command: str | Path) -> float:
    start = time.perf_counter()
    subprocess.run(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=True)
    return packets / (time.perf_counter() - start) / 1e6


def _compare(
    tcptrace: str | None, path: Path, packets: int, *variants: str, **others: Path
) -> None:
    measure = partial(_million_per_second, packets)
    read = partial(measure, *FLOWRTT, "read")
    contenders = {
        "tcptrace": partial(measure, tcptrace, "-n", "-l", "-r", path) if tcptrace else None,
        **{
            f"flowrtt read {options}": partial(read, path, *options.split()) for options in variants
        },
        **{f"flowrtt read, {name}": partial(read, other) for name, other in others.items()},
    }
    compare(contenders, 5, "Mpacket/s", "tcptrace")


def run(tcptrace: str | None, recordings: Path | None) -> None:
    with tempfile.TemporaryDirectory() as folder:
        path, one_way = Path(folder, "capture.pcap"), Path(folder, "one-way.pcap")
        print(f"Reading {PACKETS:,} packets of {FLOWS} flows (more is better)")
        Flows(FLOWS).write(path, PACKETS)
        Flows(FLOWS, two_way=False).write(one_way, PACKETS)
        _compare(tcptrace, path, PACKETS, "", "--format jsonl", **{"data direction only": one_way})

        print(f"The same for {SHORT_CONNECTIONS:,} connections of 12 packets")
        write_capture(path, [packets := short_connections(SHORT_CONNECTIONS, 5000)])
        formats = (
            f"--format {name}" for name in ("jsonl", "csv", "none", "jsonl --loss", "csv --loss")
        )
        _compare(tcptrace, path, len(packets), *formats)

        count = join_recordings(recordings, path, PACKETS)
        print(f"The same for {count:,} packets of real TCP: recordings, joined end to end")
        _compare(tcptrace, path, count, "", "--jobs 1")
