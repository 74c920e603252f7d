"""`make demo`, with and without privileges."""

import re
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from support.commands import WITHOUT_PRIVILEGES

DEMO = [sys.executable, "-m", "flowrtt_lab", "demo"]


@pytest.mark.untimed
def test_the_demo_falls_back_on_a_recording(kernel):
    output = subprocess.check_output([*WITHOUT_PRIVILEGES, *DEMO], text=True)
    assert "needs root" in output
    rows = [re.split(r"\s{2,}", line.strip()) for line in output.splitlines() if line.endswith("%")]
    assert [row[2] for row in rows[-6:]] == ["both ways"] * 2 + ["one way"] * 2 + ["both ways"] * 2
    assert rows[-2][1] == "QUIC on a path of 80 ms"
    before_the_queue = [abs(float(row[-1][:-1])) for row in rows if int(row[0]) < 9]
    assert len(before_the_queue) >= 10 and max(before_the_queue) < 10
    assert 90 < int(re.search(r"added up to (\d+) ms", output)[1]) <= 125
    assert "Next:" in output


@pytest.mark.untimed
def test_the_demo_cleans_up_after_ctrl_c(kernel):
    interfaces = socket.if_nameindex()
    # A shell's background jobs inherit an ignored SIGINT.
    command = ["env", "--default-signal=INT", *DEMO]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as demo:
        assert any("both ways" in line for line in demo.stdout)
        children = Path(f"/proc/{demo.pid}/task/{demo.pid}/children").read_text().split()
        demo.send_signal(signal.SIGINT)
        assert (demo.communicate()[1], demo.returncode) == ("", 130)
    assert len(children) == 4  # the links, the monitor and QUIC's two hosts
    assert not any(Path("/proc", child).exists() for child in children)
    assert socket.if_nameindex() == interfaces
