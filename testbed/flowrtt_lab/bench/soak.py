"""A long run with everything on, in which memory and descriptors have to stay flat."""

import os
import signal
import subprocess
import tempfile
import time
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import numpy as np

from flowrtt.errors import FlowrttError
from flowrtt.export.api.client import Client
from flowrtt_lab.bench.process import megabytes
from flowrtt_lab.monitor import FLOWRTT
from flowrtt_lab.scenario import Link, Scenario, Sender, extra
from flowrtt_lab.synthetic import frames, short_connections
from flowrtt_lab.topology import FAR, NEAR, Testbed

_ROUND_S, _SAMPLE_S, _MICE = 30, 2, 500
_METRICS_PORT, _PAGE_PORT = 17788, 17789
# Each round starts these anew.
_FLOWS = (
    Sender(near_extra_ms=extra(40)),
    Sender(cc="bbr", one_way=True),
    Sender(asks=True, burst_bytes=400_000, every_s=2),
    Sender(burst_bytes=50_000, burst_spread=50, every_s=0.1, reconnect=True),
    Sender(quic="aioquic", burst_bytes=50_000, every_s=0.5),
    Sender(quic="ngtcp2", burst_bytes=200_000, every_s=1),
)


def _look_in(testbed: Testbed, api: str) -> None:
    """As monitoring would, over new connections each time."""
    with Client(api) as client:
        client.flows(sort="-rtt_ms"), client.groups(), client.diagnoses(), client.histograms()
        next(client.watch())
    with testbed.router.entered():
        for port in _METRICS_PORT, _PAGE_PORT:
            build_opener(ProxyHandler({})).open(f"http://127.0.0.1:{port}", timeout=10).read()


def _add_mice(testbed: Testbed, number: int) -> None:
    """Made up, from ever new subnets. Their checksums no longer fit, so the router drops them."""
    packets = short_connections(_MICE, 10**6, longest_rtt_us=100)
    for end in ("src", "dst"):
        packets[end] += np.where(packets[f"{end}_port"] == 443, 0, number % 512 * 256).astype("u4")
    packets["ip_checksum"] = 0
    testbed.senders.inject("eth0", frames(packets))


def run(minutes: float) -> None:
    if not 2 <= minutes <= 10_000:
        raise FlowrttError("give from 2 to 10,000 minutes")
    print(f"Soak: {minutes:g} minutes of TCP and QUIC with churn, and every feature on")
    scenario = Scenario(_FLOWS, Link(6), Link(20, mbps=10), seconds=_ROUND_S, ecn=True)
    samples: list[tuple[float, int]] = []
    with tempfile.TemporaryDirectory() as folder, Testbed(scenario) as testbed:
        (groups := Path(folder, "groups.csv")).write_text("198.18.0.0/15,Mice\n192.0.2.0/24,Site")
        api = f"unix:{folder}/api"
        options = f"--api {api} --metrics {_METRICS_PORT} --loss --groups {groups}"
        options += f" --local 192.0.2.0/24 --history {folder}/history --web {_PAGE_PORT}"
        options += f" --wan {FAR} --format jsonl --idle-timeout 60"
        command = [*FLOWRTT, "run", "-i", NEAR, *options.split()]
        with testbed.router.popen(
            command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
        ) as process:
            try:
                if "flowrtt: ready\n" not in (process.stderr or ()):
                    raise FlowrttError("flowrtt run did not start; run the benchmark as root")
                end = time.monotonic() + 60 * minutes
                while time.monotonic() < end:
                    with testbed.start_traffic() as traffic:
                        for second in range(_SAMPLE_S, _ROUND_S, _SAMPLE_S):
                            traffic.wait(second)
                            samples.append(
                                (megabytes(process.pid), len(os.listdir(f"/proc/{process.pid}/fd")))
                            )
                            _add_mice(testbed, len(samples))
                            _look_in(testbed, api)
                    process.send_signal(signal.SIGHUP)
                with Client(api) as client:
                    stats, policy = client.stats(), client.policy()
            finally:
                process.send_signal(signal.SIGTERM)
    for number, part in enumerate(np.array_split(np.array(samples), 5), 1):
        memory, descriptors = np.median(part, axis=0)
        print(f"  fifth {number}: {memory:.1f} MB, {descriptors:.0f} descriptors")
    print(
        f"  {stats.tcp_packets:,} TCP and {stats.quic_packets:,} QUIC packets, "
        f"{stats.samples_lost} samples lost, the policy {policy.error or 'still running'}"
    )
