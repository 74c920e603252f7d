"""A step of queue management on a provider's link: real TCP, real queues and a plan per group."""

import ipaddress
import os
import resource
import socket
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np

from flowrtt.errors import FlowrttError
from flowrtt_lab.monitor import Monitor
from flowrtt_lab.scenario import Scenario
from flowrtt_lab.topology import FAR, NEAR, VethTestbed

GROUPS, FLOWS_IN_GROUP, MBPS = 1000, 4, 400
_SUBSCRIBERS = ipaddress.ip_network("198.18.0.0/16")  # from the range kept for benchmarks
_SERVER = "192.0.2.2", 443
_SETTLING_S, _MEASURED_S, _REFILL_S = 30, 15, 0.5
_SEND_BUFFER_BYTES = 1 << 16
# A refill is a little more than a flow's share of the link. With large ones, a slow machine takes
# seconds to get round the sockets, and most flows are silent at any time.
_CHUNK = bytes(int(1.3 * MBPS * 1e6 / 8 * _REFILL_S / (GROUPS * FLOWS_IN_GROUP)))
Downloads = list[tuple[socket.socket, socket.socket]]


def groups_file(groups: int) -> str:
    """Every tenth group has a plan that holds it below its share."""
    plans = ("200k" if n % 10 == 0 else "50M" for n in range(groups))
    rows = (f"group {n},{_SUBSCRIBERS[n + 1]},{plan},10M\n" for n, plan in enumerate(plans))
    return "group,prefix,download,upload\n" + "".join(rows)


def connect(testbed: VethTestbed, groups: int, held: ExitStack) -> Downloads:
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    if most < (needed := 2 * groups * FLOWS_IN_GROUP + 100):
        raise FlowrttError(f"this needs {needed} open files; raise `ulimit -Hn`")
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    testbed.receivers.run(f"ip route add local {_SUBSCRIBERS} dev lo")
    testbed.router.run(f"ip route add {_SUBSCRIBERS} via 198.51.100.2")
    listener = held.enter_context(testbed.senders.socket())
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER_BYTES)
    listener.bind(_SERVER)
    listener.listen()
    downloads = []
    for n in range(groups * FLOWS_IN_GROUP):
        receiver = held.enter_context(testbed.receivers.socket())
        receiver.bind((str(_SUBSCRIBERS[n % groups + 1]), 0))
        receiver.connect(_SERVER)
        downloads.append((held.enter_context(listener.accept()[0]), receiver))
    return downloads


def keep_busy(downloads: Downloads, seconds: float) -> int:
    """Returns the bytes that were received."""
    received, room, end = 0, bytearray(1 << 20), time.monotonic() + seconds
    while (began := time.monotonic()) < end:
        for sender, receiver in downloads:
            with suppress(BlockingIOError):
                sender.send(_CHUNK, socket.MSG_DONTWAIT)
            with suppress(BlockingIOError):
                received += receiver.recv_into(room, 0, socket.MSG_DONTWAIT | socket.MSG_TRUNC)
        time.sleep(max(0, began + _REFILL_S - time.monotonic()))
    return received


def _keep_apart(pid: int, held: ExitStack) -> None:
    """The kernel forwards packets on the sender's core, and would charge the controller for it."""
    first, *others = cores = os.sched_getaffinity(0)
    if others:
        held.callback(os.sched_setaffinity, 0, cores)
        os.sched_setaffinity(0, others)
        for thread in os.listdir(f"/proc/{pid}/task"):
            os.sched_setaffinity(int(thread), {first})


def _measure(policy: str) -> None:
    with ExitStack() as held:
        folder = Path(held.enter_context(tempfile.TemporaryDirectory()))
        (folder / "groups.csv").write_text(groups_file(GROUPS))
        testbed = held.enter_context(VethTestbed(Scenario(())))
        options = f"-i {FAR} --wan {NEAR} --download {MBPS}M --upload {MBPS}M --aqm {policy}"
        options += f" --groups {folder}/groups.csv --format none"
        command = sys.executable, "-m", "flowrtt_lab.bench.timed_steps", f"{folder}/steps"
        monitor = held.enter_context(Monitor(testbed.router, *options.split(), command=command))
        _keep_apart(monitor.process.pid, held)
        downloads = connect(testbed, GROUPS, held)
        keep_busy(downloads, _SETTLING_S)
        began = time.monotonic()
        received, ended = keep_busy(downloads, _MEASURED_S), time.monotonic()
        monitor.stop()
        if failure := monitor.policy_failure():
            raise FlowrttError(failure)
        steps = np.loadtxt(folder / "steps", ndmin=2)
    _, used_s, flows = steps[(began < steps[:, 0]) & (steps[:, 0] < ended)].T
    print(
        f"  {policy}: {1000 * used_s.mean():.1f} ms a step (median {1000 * np.median(used_s):.1f}, "
        f"95th percentile {1000 * np.percentile(used_s, 95):.1f}), "
        f"{len(used_s) / (ended - began):.1f} steps a second, {np.median(flows):,.0f} flows seen, "
        f"{8e-6 * received / (ended - began):.0f} Mb/s of payload",
        flush=True,
    )


def run() -> None:
    print(
        f"A policy's step: {GROUPS:,} groups with {FLOWS_IN_GROUP} downloads each, at {MBPS} Mb/s"
    )
    for policy in "rtt-window", "rtt-fair", "pi":
        _measure(policy)
