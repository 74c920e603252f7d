"""The alert rules."""

import re
import subprocess
from pathlib import Path

from support.commands import ROOT

CASES = Path(__file__).with_name("alerts.test.yml")


def test_each_fires_and_clears(tool):
    run = subprocess.run([tool("promtool"), "test", "rules", CASES], capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr
    names = re.findall(r"alert: (\w+)", (ROOT / "deploy" / "alerts.yml").read_text())
    assert set(names) == set(re.findall(r"alertname: (\w+)", CASES.read_text())) != set()
