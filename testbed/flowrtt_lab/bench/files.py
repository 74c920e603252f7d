"""Packets per second from a file, for the whole process."""

import subprocess
import tempfile
import time
from functools import partial
from pathlib import Path

from flowrtt_lab.bench.turns import compare
from flowrtt_lab.monitor import FLOWRTT
from flowrtt_lab.synthetic import Flows

PACKETS, FLOWS = 5_000_000, 100


def _million_per_second(*command: str | Path) -> float:
    start = time.perf_counter()
    subprocess.run(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=True)
    return PACKETS / (time.perf_counter() - start) / 1e6


def run(tcptrace: str | None) -> None:
    print(f"Reading {PACKETS:,} packets of {FLOWS} flows (more is better)")
    with tempfile.TemporaryDirectory() as folder:
        both, one = Path(folder, "two-way.pcap"), Path(folder, "one-way.pcap")
        Flows(FLOWS).write(both, PACKETS)
        Flows(FLOWS, two_way=False).write(one, PACKETS)
        read = partial(_million_per_second, *FLOWRTT, "read")
        peer = partial(_million_per_second, tcptrace, "-n", "-l", "-r", both) if tcptrace else None
        contenders = {
            "tcptrace": peer,
            "flowrtt read": partial(read, both),
            "flowrtt read --format jsonl": partial(read, both, "--format", "jsonl"),
            "flowrtt read, data direction only": partial(read, one),
        }
        compare(contenders, 5, "Mpacket/s", "tcptrace")
