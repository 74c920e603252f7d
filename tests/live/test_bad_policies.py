"""A policy that is slow or stuck holds up neither the monitor nor its exit."""

import signal
from itertools import pairwise

import pytest

from flowrtt_lab.monitor import Monitor
from flowrtt_lab.scenario import Scenario
from flowrtt_lab.topology import FAR, VethTestbed
from support.commands import eventually
from support.live import side_by_side

POLICY = """
import time
from flowrtt.policy import *
class Bad(Policy):
    def decide(self, link, flows):
        {}
        return {{}}
"""
BODIES = {
    "sleeps": "time.sleep(3600)",
    "loops": "while True: pass",
    "slow": "time.sleep(0.3)",
    "frozen in C": "sum(range(10**15))",
}


@pytest.fixture(scope="module")
def monitors(kernel, tmp_path_factory):
    def run(name):
        path = tmp_path_factory.mktemp("policy") / "bad.py"
        path.write_text(POLICY.format(BODIES[name]))
        options = "-i", FAR, "--aqm", str(path), "--link-rate", "9M", "--interval", "0.2"
        with VethTestbed(Scenario(())) as testbed, Monitor(testbed.router, *options) as monitor:
            eventually(lambda: monitor.messages[-1] != "flowrtt: ready", 30)
            if name == "frozen in C":
                monitor.process.wait(10)
            monitor.process.send_signal(signal.SIGTERM)
            monitor.process.wait(10)
        return monitor

    return side_by_side(run, BODIES)


@pytest.mark.parametrize(
    ("name", "words"),
    [("sleeps", "did not return within 2 s"), ("loops", "is disabled"), ("slow", "is slow")],
)
def test_it_is_reported_and_the_intervals_go_on(monitors, name, words):
    monitor = monitors[name].result()
    assert monitor.process.returncode == 0 and words in "".join(monitor.messages)
    times = [link["time"] for link in monitor.of_type("link")]
    gaps = sorted(later - earlier for earlier, later in pairwise(times))
    assert len(gaps) > 5 and gaps[len(gaps) // 2] == pytest.approx(0.2, abs=0.05)


def test_one_that_freezes_python_itself_ends_the_process_and_says_where(monitors):
    monitor = monitors["frozen in C"].result()
    assert monitor.process.returncode == 1 and 'bad.py", line 6' in "".join(monitor.messages)
