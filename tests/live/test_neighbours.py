"""Other programs on the router, and clients that misbehave."""

import fcntl
import json
import os
import re
import resource
import signal
import struct
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

import flowrtt
from flowrtt.dataplanes.ebpf import interfaces
from flowrtt_lab.monitor import FLOWRTT, Monitor
from flowrtt_lab.synthetic import frames, short_connections
from flowrtt_lab.topology import NEAR
from support.commands import eventually
from support.live import assert_measured, transfer
from support.tcp import MSS, Connection
from support.tunnels import GTP_U, TUNNELS, vxlan

pytestmark = [pytest.mark.usefixtures("kernel"), pytest.mark.untimed]
TUNSETIFF, TAP_WITH_FRAGMENTS = 0x400454CA, 0x1032  # IFF_TAP, NAPI, NAPI_FRAGS and NO_PI


def count_of(words, monitor):
    return sum(words in message for message in monitor.messages)


def descriptors_of(process):
    return len(os.listdir(f"/proc/{process.pid}/fd"))


def test_a_virtual_device_gets_tc(veth, tool):
    with Monitor(veth.router, "-i", NEAR) as monitor:
        assert "xdp" not in veth.router.run(f"ip link show {NEAR}")
    assert "TC on ingress (it is a virtual device" in monitor.messages[0]
    for setting in ("on", "off"):
        veth.router.run(f"{tool('ethtool')} -K {NEAR} rxvlan {setting}")
        with veth.router.entered():
            assert interfaces.strips_vlan_tags(NEAR) == (setting == "on")


def test_filters_that_are_removed_come_back(veth):
    """This is what SQM does when it starts and stops."""
    with Monitor(veth.router, "-i", NEAR, "--attach", "tc-filter") as monitor:
        monitor.process.send_signal(signal.SIGSTOP)
        veth.router.run(f"tc qdisc del dev {NEAR} clsact", f"tc qdisc add dev {NEAR} ingress")
        monitor.process.send_signal(signal.SIGCONT)
        eventually(lambda: count_of("has an ingress qdisc", monitor))
        time.sleep(2.2)
        veth.router.run(f"tc qdisc del dev {NEAR} ingress")
        eventually(lambda: count_of("watching", monitor) == 2)
        transfer(veth)
        assert_measured(monitor)
    assert count_of("removed our hooks", monitor) == count_of("ingress qdisc", monitor) == 1
    assert monitor.of_type("stats")[0]["detached_s"] >= 2


def test_a_link_that_is_detached_comes_back(veth, tool):
    with Monitor(veth.router, "-i", NEAR, "--attach", "xdp") as monitor:
        infos = [path.read_text() for path in Path(f"/proc/{monitor.process.pid}/fdinfo").iterdir()]
        (link,) = (info.split("link_id:")[1].split()[0] for info in infos if "\txdp" in info)
        veth.router.run(f"{tool('bpftool')} link detach id {link}")
        eventually(lambda: count_of("watching", monitor) == 2)
        transfer(veth)
        assert_measured(monitor)


@pytest.mark.parametrize(
    ("tunnel", "linear_bytes"),
    [(vxlan(7), 14), (GTP_U, 42), (TUNNELS["l2tp"][0], 44), (lambda frame: frame, 54)],
    ids=["vxlan", "gtp-u", "l2tp", "options"],
)
def test_headers_in_page_fragments(veth, tunnel, linear_bytes):
    with veth.router.entered(), open("/dev/net/tun", "r+b", buffering=0) as tap:
        fcntl.ioctl(tap, TUNSETIFF, struct.pack("16sH22x", b"tap", TAP_WITH_FRAGMENTS))
        veth.router.run("ip link set tap up", "ethtool -K tap gro off")
        with Monitor(veth.router, "-i", "tap") as monitor:
            for _, frame in Connection(clock=0).handshake().bulk(2).packets:
                os.writev(
                    tap.fileno(), [tunnel(frame)[:linear_bytes], tunnel(frame)[linear_bytes:]]
                )
            (summary,) = assert_measured(monitor, 20 * MSS)
    assert summary["method"] == "timestamp"


def test_idle_connections_neither_blind_it_nor_keep_others_out(veth):
    options = "--metrics", "17788", "--api", "127.0.0.1:17789"
    with Monitor(veth.router, "-i", NEAR, *options) as monitor, ExitStack() as idle:
        before = descriptors_of(monitor.process)
        for port in [17788, 17789] * 200:
            idle.enter_context(veth.router.socket()).connect(("127.0.0.1", port))
        metrics = veth.router.run("curl -sf --noproxy * -m 20 http://127.0.0.1:17788/metrics")
        assert "flowrtt_detached_seconds_total 0.0" in metrics
        assert descriptors_of(monitor.process) < before + 110
        eventually(lambda: descriptors_of(monitor.process) < before + 5, 30)
        transfer(veth)
        assert_measured(monitor)


@pytest.mark.parametrize("attach", ["tc", "tc-filter"])
def test_without_descriptors_it_stays_attached(veth, attach):
    with Monitor(veth.router, "-i", NEAR, "--attach", attach) as monitor:
        limits = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.prlimit(monitor.process.pid, resource.RLIMIT_NOFILE, (3, limits[1]))
        time.sleep(1.5)
        resource.prlimit(monitor.process.pid, resource.RLIMIT_NOFILE, limits)
        transfer(veth)
        assert_measured(monitor)
    assert not count_of("warning", monitor) and not monitor.of_type("stats")[0]["detached_s"]


def test_stopped_watchers_do_not_hold_up_the_end(veth, tmp_path):
    api = f"unix:{tmp_path}/api"
    watch = (
        "import flowrtt, os, signal, sys\n"
        "streams = [flowrtt.Client(sys.argv[1]).watch() for _ in range(16)]\n"
        "[next(stream) for stream in streams]\n"
        "print(flush=True); os.kill(os.getpid(), signal.SIGSTOP)"
    )
    options = "--api", api, "--interval", "0.1", "--format", "none"
    with Monitor(veth.router, "-i", NEAR, *options) as monitor:
        watchers = subprocess.Popen([sys.executable, "-c", watch, api], stdout=subprocess.PIPE)
        try:
            watchers.stdout.readline()
            veth.senders.inject("eth0", frames(short_connections(1500, 10**6)))
            with flowrtt.Client(api) as client:
                eventually(lambda: client.stats().packets > 15_000)
            time.sleep(1)
            monitor.process.terminate()
            assert monitor.process.wait(15) == 0  # gRPC alone would wait for as long as they do
        finally:
            watchers.kill()
            watchers.communicate()


def test_sighup_at_any_time_reopens_the_trace(veth, tmp_path):
    trace = tmp_path / "trace"
    command = [*FLOWRTT, "run", "-i", NEAR, "--api", "off", "--format", "none"]
    command += ["--aqm", "pi", "--link-rate", "9M", "--aqm-trace", str(trace)]

    def takes_sighup():
        fields = dict(re.findall(r"(\w+):\s*(.*)", Path(f"/proc/{run.pid}/status").read_text()))
        return (int(fields["SigIgn"], 16) | int(fields["SigCgt"], 16)) & 1

    def has_written():
        run.send_signal(signal.SIGHUP)
        assert run.poll() is None
        return trace.exists() and trace.read_text().endswith("\n")

    with veth.router.popen(command, stderr=subprocess.DEVNULL) as run:
        try:
            eventually(takes_sighup, every=0.001)
            assert "libbpf" not in Path(f"/proc/{run.pid}/maps").read_text()
            eventually(has_written, every=0.01)
            trace.rename(tmp_path / "rotated")
            eventually(has_written)
        finally:
            run.terminate()
    assert run.returncode == 0 and "link" in json.loads(trace.read_text().splitlines()[0])
