"""The public captures, against tshark's counts."""

import os
import re
import shlex
import subprocess
import sys

from flowrtt_lab.monitor import FLOWRTT


def test_all_match(shared):
    environment = os.environ | {"FLOWRTT": shlex.join(FLOWRTT)}
    command = [sys.executable, shared / "check-captures"]
    run = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout
    assert int(re.search(r"(\d+) captures match", run.stdout)[1]) > 10
