"""Memory with many flows, and how `flowrtt read` grows with a file."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from flowrtt.export.api.client import Client
from flowrtt.settings import Settings
from flowrtt_lab.bench.process import megabytes
from flowrtt_lab.bench.turns import take_turns
from flowrtt_lab.bench.whole_run import seconds_and_megabytes
from flowrtt_lab.monitor import FLOWRTT, Monitor
from flowrtt_lab.scenario import Scenario
from flowrtt_lab.synthetic import RECORD, Flows, Packets, frames
from flowrtt_lab.topology import NEAR, VethTestbed

_GROUP, _INTERVAL_S = 4096, 15


def _connections(count: int, two_way: bool) -> Iterator[Packets]:
    """A group at a time, since one round of a million would outlast any real RTT."""
    for first in range(0, count, _GROUP):
        flows = Flows(min(_GROUP, count - first), two_way, window=2, first=first)
        yield np.concatenate([flows.handshakes(), flows.between(0, 720_000)], dtype=RECORD)


def _memory(connections: int, two_way: bool = True) -> None:
    """The intervals are long, so that each has more active flows than the API holds."""
    with tempfile.TemporaryDirectory() as folder, VethTestbed(Scenario(())) as testbed:
        api = f"unix:{folder}/api"
        options = f"--max-flows {connections} --interval {_INTERVAL_S} --format none --attach tc"
        with Monitor(testbed.router, "-i", NEAR, "--api", api, *options.split()) as monitor:
            most, end = 0.0, time.monotonic() + 2.2 * _INTERVAL_S
            while time.monotonic() < end:
                for packets in _connections(connections, two_way):
                    testbed.senders.inject("eth0", frames(packets))
                    most = max(most, megabytes(monitor.process.pid))
            with Client(api) as client:
                stats = client.stats()
    print(
        f"  {connections:,} connections seen {'both ways' if two_way else 'one way'}: "
        f"{most:.0f} MB in all, {stats.flows_evicted:,} evicted, {stats.samples_lost} samples lost"
    )


def _run(*arguments: str | Path) -> tuple[float, float]:
    return seconds_and_megabytes(*FLOWRTT, *arguments)


def _growth() -> None:
    with tempfile.NamedTemporaryFile() as file:
        for packets in (1_000_000, 10_000_000):
            Flows(100).write(Path(file.name), packets)
            seconds, peak = min(_run("read", file.name) for _ in range(3))
            print(f"  flowrtt read, {packets:,} packets: {seconds:.2f} s, {peak:.0f} MB")
    print(f"  flowrtt --help: {take_turns({'help': lambda: _run('--help')[0]}, 5)['help']:.2f} s")


def run() -> None:
    print("Scale")
    _growth()
    _memory(Settings.max_flows)
    _memory(500_000)
    _memory(1_000_000, two_way=False)
