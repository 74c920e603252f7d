"""One-way estimates in a running controller."""

import time
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

import flowrtt
from flowrtt_lab.monitor import Monitor
from flowrtt_lab.synthetic import Flows, frames, times_us
from flowrtt_lab.topology import NEAR, Testbed
from support.commands import eventually
from support.live import steady_flows


def test_live_and_read_agree(kernel, tmp_path):
    """The RTTs are steady, since the two runs' intervals do not start at the same moment."""
    scenario = steady_flows(8)
    scenario = replace(scenario, flows=tuple(replace(f, one_way=True) for f in scenario.flows))
    with (
        Testbed(scenario, tmp_path / "capture") as testbed,
        Monitor(testbed.router, "-i", NEAR) as monitor,
        testbed.start_traffic() as traffic,
    ):
        traffic.wait()
        monitor.stop()
    from_file = [flow.as_dict() for flow in flowrtt.read(tmp_path / "capture").flows]
    for port in (5001, 5002):
        live, offline = (
            [f["rtt_ms"] for f in records if f["dst_port"] == port and f["method"] == "tracker"]
            for records in (monitor.of_type("flow"), from_file)
        )
        assert len(live) > 3
        assert np.median(live) == pytest.approx(np.median(offline), rel=0.05)


def in_time(packets):
    """Each frame when it is due, to within a millisecond or so."""
    start, due_ms = time.monotonic(), -1
    times_ms = (times_us(packets) - times_us(packets)[0]) // 1000
    for time_ms, frame in zip(times_ms.tolist(), frames(packets), strict=True):
        if time_ms != due_ms:
            due_ms = time_ms
            time.sleep(max(0, start + due_ms / 1000 - time.monotonic()))
        yield frame


def test_it_says_so_and_keeps_answering(veth, tmp_path):
    packets, api = (
        Flows(3000, two_way=False, window=3).between(0, 3_500_000),
        f"unix:{tmp_path}/api",
    )
    options = "-i", NEAR, "--attach", "tc", "--api", api, "--elephant-packets", "1"
    with Monitor(veth.router, *options) as monitor, flowrtt.Client(api) as client:
        veth.senders.inject("eth0", in_time(packets))
        eventually(lambda: client.stats().flows_shed > 1000)
    assert len({(f["src"], f["src_port"]) for f in monitor.of_type("flow")}) == 3000
    assert any("too many one-way flows" in message for message in monitor.messages)
    assert max(Counter(f["time"] for f in monitor.of_type("flow") if f["rtt_ms"]).values()) < 1500


OWN_ESTIMATOR = """
from flowrtt import Estimator
class Mine(Estimator):
    def estimate(self, arrivals):
        while arrivals.time[-1] > 2:
            pass
        return 1 + arrivals.length.max(), 0.5
"""


def test_a_users_estimator_answers_until_it_hangs_and_the_monitor_goes_on(kernel, tmp_path):
    (tmp_path / "mine.py").write_text(OWN_ESTIMATOR)
    scenario = steady_flows(60)
    scenario = replace(scenario, flows=(replace(scenario.flows[0], one_way=True),))
    with (
        Testbed(scenario) as testbed,
        Monitor(testbed.router, "-i", NEAR, "--method", str(tmp_path / "mine.py")) as monitor,
        testbed.start_traffic(),
    ):
        eventually(lambda: "has not answered" in monitor.messages[-1], 30)
        count = len(monitor.records)
        eventually(lambda: len(monitor.records) > count + 1)
        monitor.stop()
    flows = monitor.of_type("flow")
    assert {flow["rtt_ms"] for flow in flows if flow["method"] == "custom"} == {1449}
    assert flows[-1]["rtt_ms"] is None and monitor.process.returncode == 0
