"""What `make test-kernel` runs in the guest. The flow is slow, because the machine is emulated."""

import os

import pytest

from flowrtt.dataplanes.ebpf.program import Program
from flowrtt.settings import Settings
from flowrtt_lab.experiment.measures import measure
from flowrtt_lab.experiment.trial import kernel_has, run_trial
from flowrtt_lab.monitor import Monitor
from flowrtt_lab.scenario import Link, Scenario, Sender
from flowrtt_lab.topology import NEAR, Testbed
from support.live import assert_rtts_match


def test_this_is_the_old_kernel():
    assert os.uname().release.startswith("6.1.")


@pytest.mark.parametrize("options", [{"method": "lomb"}, {"method": "ale", "ale": "exponential"}])
def test_its_verifier_accepts_the_other_stages(kernel, options):
    with Program(Settings(**options).for_data_plane()) as program:
        assert program.program_fd("flowrtt_xdp") > 0


def test_a_flow_is_measured(kernel):
    scenario = Scenario((Sender(rcvbuf=8192),), Link(100), Link(200), seconds=15)
    with Testbed(scenario) as testbed, Monitor(testbed.router, "-i", NEAR) as monitor:
        assert "native XDP" in monitor.messages[0]
        assert "flowrtt_out" in testbed.router.run(f"tc filter show dev {NEAR} egress")
        with testbed.start_traffic() as traffic:
            traffic.wait()
        monitor.stop()
        assert "clsact" not in testbed.router.run(f"tc qdisc show dev {NEAR}")
    assert_rtts_match(monitor.records, traffic, scenario, skip_s=3)


@pytest.mark.parametrize("policy", ["fq_codel", "cake", "rtt-fair --scheduler"])
def test_the_queue_is_managed(kernel, policy):
    """This kernel has the qdiscs that the experiments compare with."""
    scenario = Scenario((Sender(),), far=Link(100, mbps=1, queue_ms=2000), seconds=30, ecn=True)
    assert kernel_has(policy)
    figures = measure(scenario, run_trial(scenario, policy))
    assert figures["marks"] > 0
    assert figures["queue ms"] < 300
