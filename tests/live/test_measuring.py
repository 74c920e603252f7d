"""The program in the kernel, on real TCP."""

import json
import os
import signal
from dataclasses import replace
from itertools import islice

import pytest

from flowrtt import Client
from flowrtt_lab.monitor import Monitor
from flowrtt_lab.scenario import Link, Scenario, Sender, extra
from flowrtt_lab.topology import FAR, NEAR, Testbed, VethTestbed
from support.commands import WITHOUT_PRIVILEGES, assert_refused, eventually, flowrtt
from support.live import assert_measured, assert_rtts_match, side_by_side, steady_flows, transfer

pytestmark = pytest.mark.usefixtures("kernel")

QUEUED = Scenario(
    (
        Sender("cubic"),
        Sender("reno", near_extra_ms=extra(40)),
        Sender("bbr", far_extra_ms=extra(30)),
    ),
    Link(20, mbps=100),
    Link(20, mbps=15, queue_ms=50),
    seconds=12,
)


def watch(scenario, *options):
    with Testbed(scenario) as testbed, Monitor(testbed.router, *options) as monitor:
        with testbed.start_traffic() as traffic:
            traffic.wait()
        monitor.stop()
    return monitor, traffic


BY_HOOK = {
    "xdp": QUEUED,
    "tc": replace(QUEUED, timestamps=False),
    "tc-filter": replace(QUEUED, ipv6=True),
}


@pytest.fixture(scope="module")
def queued(kernel):
    def run(attach):
        return watch(BY_HOOK[attach], "-i", NEAR, "--attach", attach)

    return side_by_side(run, BY_HOOK)


@pytest.mark.parametrize("attach", BY_HOOK)
def test_each_flow_is_within_ten_percent(queued, attach):
    scenario, (monitor, traffic) = BY_HOOK[attach], queued[attach].result()
    method = "timestamp" if scenario.timestamps else "sequence"
    # Karn's rule refuses most samples during the losses that end slow start.
    assert_rtts_match(monitor.records, traffic, scenario, skip_s=3)
    assert method in {flow["method"] for flow in monitor.of_type("flow")}
    assert ("native XDP" if attach == "xdp" else "TC on ingress") in monitor.messages[0]


def test_flows_whose_acks_bypass_the_router():
    scenario = steady_flows(7)
    scenario = replace(scenario, flows=tuple(replace(f, one_way=True) for f in scenario.flows))
    monitor, traffic = watch(scenario, "-i", NEAR)
    assert_rtts_match(monitor.records, traffic, scenario, skip_s=4)
    assert {flow["src"] for flow in monitor.of_type("flow")} == {scenario.sender}


@pytest.mark.untimed
def test_a_forwarded_packet_counts_once():
    with Testbed(Scenario((), Link(5), Link(5))) as testbed:
        with Monitor(testbed.router, "-i", NEAR, FAR) as monitor:
            transfer(testbed)
            (summary,) = assert_measured(monitor)
        log = testbed.emulator.finish()
    (stats,) = monitor.of_type("stats")
    sent = log["payload"][log["link"] == 0].sum(dtype=int)  # with any retransmissions
    assert (summary["data_bytes"], summary["interface"]) == (sent, NEAR)
    assert summary["handshake_rtt_ms"] > 10
    assert stats["skipped"]["duplicate"] == pytest.approx(stats["tcp_packets"], abs=6)


@pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="it needs two CPUs")
def test_directions_on_different_cpus():
    """Receive packet steering puts the data on one CPU and the ACKs on another."""
    scenario = steady_flows()
    with Testbed(scenario) as testbed:
        for name, cpu in zip((NEAR, FAR), sorted(os.sched_getaffinity(0)), strict=False):
            setting = f"/sys/class/net/{name}/queues/rx-0/rps_cpus"
            steer = f"mount -t sysfs sysfs /sys; echo {1 << cpu:x} >{setting}"
            assert testbed.router.popen(["unshare", "--mount", "sh", "-ec", steer]).wait() == 0
        with Monitor(testbed.router, "-i", NEAR, "--attach", "tc") as monitor:
            with testbed.start_traffic() as traffic:
                traffic.wait()
            monitor.stop()
    assert_rtts_match(monitor.records, traffic, scenario)
    assert len(monitor.of_type("summary")) == 4


def test_super_packets_on_a_fast_link(veth):
    with Monitor(veth.router, "-i", FAR, "--attach", "tc") as monitor:
        transfer(veth, 20_000_000)
        (summary,) = assert_measured(monitor, 20_000_000)
    counters = json.loads(veth.senders.run("nstat -asj"))["kernel"]
    segments = counters["TcpExtTCPOrigDataSent"] + counters.get("TcpRetransSegs", 0)
    assert summary["data_packets"] == pytest.approx(segments, abs=2)  # the kernel counts a FIN


@pytest.mark.untimed
@pytest.mark.parametrize("attach", ["auto", "xdp", "tc-filter"])
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_the_interface_is_left_as_it_was(attach, stop):
    with VethTestbed(steady_flows()) as testbed:

        def state():
            commands = "ip -d link show dev", "tc qdisc show dev", "bpftool net show dev"
            return [testbed.router.run(f"{command} {NEAR}") for command in commands]

        eventually(lambda: "state UP" in state()[0])
        before = state()
        with Monitor(testbed.router, "-i", NEAR, "--attach", attach) as monitor:
            if attach != "auto":  # which takes TCX on a veth, and older tools do not list that
                assert state() != before
            monitor.process.send_signal(stop)
            assert monitor.process.wait() == 0
        assert state() == before
        assert monitor.records[-1]["type"] == "stats"


@pytest.mark.untimed
def test_an_unknown_interface():
    assert_refused(flowrtt("run", "-i", "no-such-if"), "no interface 'no-such-if'", "lo")


@pytest.mark.untimed
def test_missing_privileges():
    with VethTestbed(steady_flows()) as testbed, testbed.router.entered():
        assert_refused(flowrtt("run", "-i", NEAR, prefix=WITHOUT_PRIVILEGES), "root", "CAP_BPF")


def test_the_api_gives_the_senders_rtts(tmp_path):
    api = f"unix:{tmp_path}/api"
    with (
        Testbed(steady_flows(5)) as testbed,
        Monitor(testbed.router, "-i", NEAR, "--api", api),
        Client(api) as client,
        testbed.start_traffic() as traffic,
    ):
        flows = [flow for update in islice(client.watch(), 4) for flow in update.flows]
        traffic.wait()
    assert_rtts_match([flow.as_dict() for flow in flows], traffic, testbed.scenario)
    assert {flow.interface for flow in flows} == {NEAR}
