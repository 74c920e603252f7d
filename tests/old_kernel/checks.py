"""What `make test-kernel` runs in the guest. The flow is slow, because the machine is emulated."""

import os
import socket
from dataclasses import replace

import pytest

from flowrtt.dataplanes.ebpf.program import Program
from flowrtt.settings import Settings
from flowrtt_lab.experiment.measures import measure
from flowrtt_lab.experiment.qdiscs import QDISCS, kernel_has
from flowrtt_lab.experiment.trial import run_trial
from flowrtt_lab.home import measure as measure_home
from flowrtt_lab.home import parse_home, run_home
from flowrtt_lab.monitor import Monitor
from flowrtt_lab.namespace import Namespace
from flowrtt_lab.scenario import Link, Scenario, Sender
from flowrtt_lab.topology import FAR, NEAR, Testbed, configure_interface
from flowrtt_lab.traffic import Traffic
from support.commands import flowrtt
from support.live import assert_measured, assert_rtts_match, transfer


def test_this_is_the_old_kernel():
    assert os.uname().release.startswith("6.1.")


@pytest.mark.parametrize("options", [{"method": "lomb"}, {"method": "ale", "ale": "exponential"}])
def test_its_verifier_accepts_the_other_stages(kernel, options):
    with Program(Settings(**options).for_data_plane()) as program:
        assert program.program_fd("flowrtt_xdp") > 0


def test_a_flow_is_measured(kernel):
    scenario = Scenario((Sender(rcvbuf=8192),), Link(100), Link(200), seconds=15)
    with (
        Testbed(scenario) as testbed,
        Monitor(testbed.router, "-i", NEAR, "--attach", "xdp") as monitor,
    ):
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
    assert all(map(kernel_has, QDISCS))
    figures = measure(scenario, run_trial(scenario, policy))
    assert figures["marks"] > 0
    assert figures["queue ms"] < 300


def test_both_directions_of_a_home(kernel):
    """Its filters are TC's old kind, which must pass an upload's ticket on as well."""
    scenario = parse_home(
        "seconds = 40\ndownload_mbps = 1\nupload_mbps = 0.5\nbuffer_ms = 3000\n"
        'hosts.a.flows = [{ count = 3 }, { direction = "up", count = 3 }]\n'
        'hosts.b.flows = [{}, { direction = "up" }]'
    )
    figures = measure_home(scenario, run_home(scenario, "rtt-window"), 20)
    assert 40 < figures["down_share_b"] < 60 and 40 < figures["up_share_b"] < 60, figures
    assert figures["up_queue_p50"] < 100, figures


def test_xdp_caps_windows_on_a_bond(veth):
    veth.router.run(
        f"ip address flush dev {FAR}",
        f"ip link set {FAR} down",
        "ip link add bond type bond mode active-backup",
        f"ip link set {FAR} master bond",
    )
    configure_interface(veth.router, "bond", FAR, 1, 1500)
    options = "-i", "bond", "--attach", "xdp", "--aqm", "rtt-window", "--link-rate", "1M"
    scenario = replace(veth.scenario, flows=(Sender(pace_mbps=2),), seconds=10)
    with Monitor(veth.router, *options) as monitor:
        with Traffic(scenario, veth.senders, veth.receivers) as traffic:
            traffic.wait()
        monitor.stop()
    assert monitor.of_type("stats")[0]["capped"] > 0, (monitor.messages, monitor.records[-4:])
    with Monitor(veth.router, "-i", "bond") as monitor:
        assert "it is a bond" in monitor.messages[0]


def test_doctor_names_sqm_and_flow_offload(veth):
    veth.router.run(
        f"tc qdisc add dev {NEAR} ingress",
        "nft add table inet t",
        f"nft add flowtable inet t f {{ hook ingress priority 0 ; devices = {{ {FAR} }} ; }}",
    )
    with veth.router.entered():
        report = flowrtt("doctor", "-i", NEAR)
    for words in ("SQM cannot add", f"FAIL  {NEAR} has an ingress qdisc", "has a flowtable"):
        assert words in report.stdout


def test_an_hfsc_qdisc(veth):
    veth.router.run(
        f"tc qdisc add dev {NEAR} root handle 1: hfsc default 1",
        f"tc class add dev {NEAR} parent 1: classid 1:1 hfsc sc rate 9mbit",
    )
    with Monitor(veth.router, "-i", NEAR, "--aqm", "pi") as monitor:
        transfer(veth)
        assert_measured(monitor)


def multipoint_gre(own, other, far_inside):
    yield f"ip tunnel add inside mode gre local {own} key 1"
    yield "ip link set inside up"
    yield f"ip neigh add {far_inside} lladdr {other} dev inside"


def xfrm(own, other, _):
    yield "ip link add inside type xfrm dev wire if_id 1"
    yield "ip link set inside up"
    for direction, (source, target) in {"out": (own, other), "in": (other, own)}.items():
        ends = f"src {source} dst {target} proto esp"
        yield f"ip xfrm state add {ends} spi 256 mode tunnel if_id 1 enc cbc(aes) 0x{'1' * 32}"
        policy = f"dir {direction} if_id 1 src 0.0.0.0/0 dst 0.0.0.0/0"
        yield f"ip xfrm policy add {policy} tmpl {ends} mode tunnel"


@pytest.mark.parametrize("commands", [multipoint_gre, xfrm])
def test_an_interface_whose_packets_start_with_an_outer_header(kernel, commands):
    with Namespace() as client, Namespace() as server:
        client.run(f"ip link add wire type veth peer wire netns {server.path}")
        for host, own, other in (client, 1, 2), (server, 2, 1):
            host.run(f"ip address add 203.0.113.{own}/24 dev wire", "ip link set wire up")
            host.run(*commands(f"203.0.113.{own}", f"203.0.113.{other}", f"192.0.2.{other}"))
            host.run(f"ip address add 192.0.2.{own}/24 dev inside")
        with Monitor(server, "-i", "inside") as monitor, server.socket() as listener:
            listener.bind(("192.0.2.2", 80))
            listener.listen()
            with client.socket() as sender:
                sender.settimeout(30)
                sender.connect(("192.0.2.2", 80))
                sender.sendall(bytes(5000))
                with listener.accept()[0] as receiver:
                    receiver.recv(5000, socket.MSG_WAITALL)
            (summary,) = assert_measured(monitor, 5000)
    assert (summary["src"], summary["tunnel"]) == ("192.0.2.1", None)
    assert len(monitor.of_type("summary")) == 2
