"""The pinned map, as other programs read it."""

import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from flowrtt_lab.monitor import Monitor
from flowrtt_lab.topology import FAR, NEAR, Testbed
from support import commands
from support.commands import EXAMPLES, assert_refused
from support.live import steady_flows


def test_the_pinned_map_has_the_documented_layout(pin, tmp_path):
    with Testbed(steady_flows(3)) as testbed, Monitor(testbed.router, "-i", NEAR, "--pin", pin):
        with testbed.start_traffic() as traffic:
            traffic.wait()
        dump = json.loads(subprocess.check_output(["bpftool", "-j", "map", "dump", "pinned", pin]))
        with testbed.router.entered():
            assert_refused(
                commands.flowrtt("run", "-i", FAR, "--pin", tmp_path / "x"), "mount -t bpf"
            )
    assert not os.path.exists(pin)
    entries = [[bytes(int(b, 16) for b in entry[k]) for k in ("key", "value")] for entry in dump]
    ((key, value),) = (entry for entry in entries if entry[0][34:] == (5002).to_bytes(2))
    assert key[:16] == socket.inet_pton(socket.AF_INET6, "::ffff:192.0.2.2")
    assert int.from_bytes(value[16:20], sys.byteorder) == pytest.approx(125_000, rel=0.2)
    assert (len(value), int.from_bytes(value[20:], sys.byteorder)) == (24, 100)


def bcc_environment(folder):
    """Any release's headers will do, since the example uses no struct of the kernel's."""
    if subprocess.run(
        ["/usr/bin/python3", "-c", "import bcc, pyroute2"], capture_output=True
    ).returncode:
        pytest.skip("python3-bpfcc and python3-pyroute2 are not installed")
    if Path("/lib/modules", os.uname().release, "build").exists():
        return os.environ
    common = max(Path("/usr/src").glob("linux-headers-*-common"), default=None)
    if not common:
        pytest.skip("BCC needs kernel headers, and none are installed")
    folder.mkdir()
    for part in Path("/usr/src").glob(common.name.replace("common", "*")):
        subprocess.run(["cp", "-rsn", part / "include", part / "arch", folder])
    return os.environ | {"BCC_KERNEL_SOURCE": str(folder)}


def test_the_bcc_example_reads_the_pinned_map(pin, tmp_path):
    environment = bcc_environment(tmp_path / "headers")
    command = ["/usr/bin/python3", str(EXAMPLES / "bcc_policy.py"), FAR, pin, "--limit-ms", "100"]
    with Testbed(steady_flows(4)) as testbed, Monitor(testbed.router, "-i", NEAR, "--pin", pin):
        testbed.receivers.run(
            "nft add table ip t",
            "nft add chain ip t in { type filter hook input priority 0 ; }",
            *(
                f"nft add rule ip t in tcp dport {port} ip dscp af11 counter"
                for port in (5001, 5002)
            ),
        )
        with testbed.router.popen(command, env=environment, stdout=subprocess.PIPE) as example:
            try:
                assert example.stdout.readline() == "attached\n"
                with testbed.start_traffic() as traffic:
                    traffic.wait()
            finally:
                example.terminate()
        words = testbed.receivers.run("nft list table ip t").split()
    short, long = (int(words[n + 1]) for n, word in enumerate(words) if word == "packets")
    assert short == 0 < long
