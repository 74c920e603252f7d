"""The guides' commands, on a router whose only bottleneck is on the remote side."""

import os
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from flowrtt_lab.scenario import Link, Scenario, Sender
from flowrtt_lab.topology import FAR, NEAR, Testbed
from support.commands import ROOT, records

SCENARIO = Scenario((Sender(),), Link(2), Link(20, mbps=10, queue_ms=100), seconds=120)
# Queueing is measured from the least RTT, so a look at any time must see the queue empty once.
UPLOADS = replace(SCENARIO, flows=(Sender(burst_bytes=1_000_000, every_s=1.5, reconnect=True),))
# The testbed's names, and shorter times.
OURS = {
    "eth0": NEAR,
    "192.168.1.": "192.0.2.",
    "30s": "4s",
    "10s": "2s",
    "seconds = 30": "seconds = 3",
}


@pytest.fixture
def follow(kernel, tmp_path):
    def follow(page, changes=(), scenario=SCENARIO):
        script = "".join(re.findall(r"```sh\n(.*?)```", (ROOT / "docs" / page).read_text(), re.S))
        for theirs, ours in (OURS | dict(changes)).items():
            script = script.replace(theirs, ours)
        # A folder of its own for the API's usual socket.
        script = (
            f'mkdir -p /run/flowrtt; mount -t tmpfs api /run/flowrtt; sudo() {{ "$@"; }}\n{script}'
        )
        path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
        command = [
            "env",
            f"PATH={path}",
            "unshare",
            "--mount",
            "timeout",
            "100",
            "bash",
            "-ec",
            script,
        ]
        with Testbed(scenario) as testbed, testbed.start_traffic(), testbed.router.entered():
            run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert run.returncode == 0, run.stderr
        return run.stdout

    return follow


def test_watch_my_router(follow, tool):
    tool("curl")
    output = follow("watch-my-router.md")
    assert re.search(r"RTT ms +LOCAL +REMOTE", output)
    (local,) = re.findall(r'group="Office",percentile="50",side="local"} (\S+)', output)
    assert 0.002 <= float(local) < 0.015


def test_is_it_my_isp(follow, tool, tmp_path):
    tool("tcpdump")
    verdict = follow("is-it-my-isp.md", scenario=UPLOADS).splitlines()[-1].split()[-3]
    assert "remote-queueing" in verdict and "local" not in verdict
    assert "local side typically takes" in (tmp_path / "report.html").read_text()


def test_fix_my_bufferbloat(follow):
    """The first run's records show that it has found the link of 10 Mb/s, which is the upload."""
    output = follow("fix-my-bufferbloat.md", {"eth1": FAR, "--format none": "--format jsonl"})
    last = [link for link in records(output, "link") if link["direction"] == "upload"][-1]
    assert last["rate_bps"] == pytest.approx(10e6, rel=0.25)


def test_my_first_policy(follow):
    output = follow("first-policy.md", {"eth1": FAR, "--link-rate 10M": "--link-rate 5M"})
    assert re.search(r"^fastest.py +[01]\.\d{3} ", output, re.MULTILINE)
    assert re.search(r"\d would have been dropped by the policy$", output)
