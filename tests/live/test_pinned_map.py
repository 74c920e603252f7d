"""The pinned map, as other programs read it."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from flowrtt_lab.monitor import Monitor
from flowrtt_lab.topology import FAR, NEAR, Testbed
from support import commands
from support.commands import EXAMPLES, assert_refused, dump_map, eventually
from support.live import steady_flows


@pytest.mark.untimed
def test_it_holds_what_the_records_say_and_goes_at_exit(pin, tmp_path):
    with Testbed(steady_flows(60)) as testbed:
        with Monitor(testbed.router, "-i", NEAR, "--pin", pin) as monitor, testbed.start_traffic():
            eventually(lambda: len(monitor.of_type("flow")) > 4)
            entries = dump_map(pin)
        with testbed.router.entered():
            refused = commands.flowrtt("run", "-i", FAR, "--pin", tmp_path / "x")
    assert_refused(refused, "mount -t bpf")
    assert not os.path.exists(pin)
    (value,) = (value for key, value in entries.items() if key[34:] == (5002).to_bytes(2))
    rtt_ms = int.from_bytes(value[16:20], sys.byteorder) / 1000
    said = [flow["rtt_ms"] for flow in monitor.of_type("flow") if flow["dst_port"] == 5002]
    assert pytest.approx(rtt_ms, abs=0.002) in said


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
