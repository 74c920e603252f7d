"""What one controller keeps up with, live: one-way packets, one-way elephants and new connections.

The generator takes one core, and the controller another.
"""

import json
import re
import signal
import subprocess
import tempfile
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from numpy.typing import ArrayLike

from flowrtt.errors import FlowrttError
from flowrtt_lab.bench.generator import generate
from flowrtt_lab.bench.process import cpu_seconds, megabytes
from flowrtt_lab.monitor import FLOWRTT, Record
from flowrtt_lab.scenario import Scenario
from flowrtt_lab.synthetic import Flows, Packets, short_connections
from flowrtt_lab.topology import NEAR, VethTestbed

SECONDS, WARM_UP_S, CYCLE_US = 10, 4, 400_000
_RTT = re.compile(
    rb'"src": "198\.\d+\.(\d+)\.(\d+)", "src_port": (\d+),.*"time": ([\d.]+), "rtt_ms": ([\d.]+)'
)


@dataclass
class _Outcome:
    output: Path
    packets_per_s: float = 0
    busy: float = 0
    megabytes: float = 0
    stats: Record = field(default_factory=dict)

    def __str__(self) -> str:
        missed = (
            f"{self.stats[name]:,} {name.replace('_', ' ')}"
            for name in ("samples_lost", "flows_shed", "flows_evicted")
        )
        return f"{self.busy:.0%} of a core, {self.megabytes:.0f} MB, {', '.join(missed)}"


@contextmanager
def _fed(
    packets: Packets, steps: Mapping[str, ArrayLike], cycle_us: int, *options: str
) -> Iterator[_Outcome]:
    with tempfile.TemporaryDirectory() as folder, VethTestbed(Scenario(())) as testbed:
        outcome = _Outcome(Path(folder, "flows.jsonl"))
        command = [*FLOWRTT, "run", "-i", NEAR, "--format", "jsonl", "-o", str(outcome.output)]
        command += ["--api", f"unix:{folder}/api", "--metrics", "17788", *options]
        command += ["--attach", "xdp"]  # the generator calls that program
        with testbed.router.popen(command, stderr=subprocess.PIPE) as process:
            try:
                if "flowrtt: ready\n" not in (process.stderr or ()):
                    raise FlowrttError("flowrtt run did not start; run the benchmark as root")
                cycles, before = SECONDS * 1_000_000 // cycle_us, cpu_seconds(process.pid)
                outcome.packets_per_s = generate(process.pid, packets, steps, cycle_us, cycles)
                seconds = cycles * len(packets) / outcome.packets_per_s
                outcome.busy = (cpu_seconds(process.pid) - before) / seconds
                outcome.megabytes = megabytes(process.pid)
            finally:
                process.send_signal(signal.SIGTERM)
        with outcome.output.open("rb") as lines:
            lines.seek(max(0, outcome.output.stat().st_size - 10_000))
            outcome.stats = json.loads(lines.readlines()[-1])
        yield outcome


def one_way(count: int, window: int, *options: str) -> None:
    flows = Flows(count, two_way=False, window=window)
    with _fed(*flows.cycle(CYCLE_US), CYCLE_US, *options) as outcome:
        right, times = Counter[bytes](), dict[bytes, None]()
        for high, low, port, end, rtt_ms in _RTT.findall(outcome.output.read_bytes()):
            true_ms = flows.rtt_us[(int(high) * 256 + int(low)) * 8 + int(port) % 8] / 1000
            right[end] += abs(float(rtt_ms) / true_ms - 1) < 0.1
            times[end] = None
    fewest = min((right[end] for end in list(times)[WARM_UP_S:-1]), default=0)
    print(
        f"  {count:,} one-way elephants, {outcome.packets_per_s:,.0f} packets/s: "
        f"at least {fewest:,} RTTs within 10% each second; {outcome}",
        flush=True,
    )


def new_connections(per_second: int, *options: str) -> None:
    """A cycle holds whole connections, so their RTTs are short beside it."""
    count = per_second // 2
    packets = short_connections(count, per_second * 21 // 20, longest_rtt_us=7000)
    is_client = packets["dst_port"] == 443
    steps = {"src": is_client * (count // 8 + 1), "dst": ~is_client * (count // 8 + 1)}
    with _fed(packets, steps, 500_000, *options) as outcome, outcome.output.open("rb") as lines:
        timed = sum(
            b'"summary"' in line and b'"handshake_rtt_ms": null' not in line for line in lines
        )
    print(
        f"  {outcome.packets_per_s / 12:,.0f} new connections a second: {timed:,} of "
        f"{SECONDS * per_second:,} have a summary with an RTT; {outcome}",
        flush=True,
    )


def run() -> None:
    print("Live, with JSON lines, the API and metrics on")
    one_way(1000, 176)
    one_way(10_000, 6, "--max-estimators", "10000")
    new_connections(100_000, "--max-flows", "400000")
