"""Loss and queueing on each side, against what the emulated links really dropped."""

from dataclasses import replace

import pytest

import flowrtt
from flowrtt_lab.accuracy.loss import delay_spikes
from flowrtt_lab.emulator import QUEUE_FULL
from flowrtt_lab.monitor import Monitor
from flowrtt_lab.scenario import Link, Scenario, Sender
from flowrtt_lab.topology import NEAR, Testbed

BOTTLENECK = Link(10, mbps=10, queue_ms=100)
LIVE = {
    "near-loss+near-queueing": Scenario((Sender("reno"),) * 3, BOTTLENECK, Link(10), 6),
    "far-loss+far-queueing": Scenario((Sender("reno"),) * 3, Link(10), BOTTLENECK, 6),
    "near-loss+far-loss": Scenario(
        (Sender(rcvbuf=32768),) * 3, Link(10, loss=0.01), Link(90, loss=0.01, ack_loss=0.02), 9
    ),
    "none": replace(delay_spikes(7), near=Link(10)),
}


@pytest.mark.parametrize("verdict", LIVE)
def test_live_against_the_links_true_drops(kernel, tmp_path, verdict):
    api = f"unix:{tmp_path}/api"
    with (
        Testbed(LIVE[verdict]) as testbed,
        Monitor(testbed.router, "-i", NEAR, "--loss", "--api", api) as monitor,
    ):
        with testbed.start_traffic() as traffic, flowrtt.Client(api) as client:
            traffic.wait(3)  # the API lists only flows that have not ended
            (live_subnet,), flows = client.subnet_diagnoses(), client.diagnoses()
            traffic.wait()
        monitor.stop()
        log = testbed.emulator.finish()
    (subnet,) = monitor.of_type("subnet")
    assert len(flows) == live_subnet.flows == subnet["flows"] == len(LIVE[verdict].flows)
    assert len(monitor.of_type("diagnosis")) == len(flows)
    for flow in monitor.of_type("diagnosis"):
        dropped = log["link"][(log["fate"] >= QUEUE_FULL) & (log["port"] == flow["dst_port"])]
        assert flow["lost_far_min"] <= sum(dropped == 1) <= flow["lost_far_max"]
        assert flow["lost_near"] == pytest.approx(sum(dropped == 0), rel=0.3, abs=3)
    if verdict == "none":  # needless retransmissions, and the spikes may pass for queueing
        assert traffic.truth[-1].retransmits > 0
        assert subnet["lost_far"] == 0
        assert "loss" not in subnet["verdict"]
    else:
        assert subnet["verdict"] == verdict
