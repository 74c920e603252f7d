"""Real QUIC stacks and real pings through the loaded program."""

import collections
import random
import socket
import struct
import subprocess
from dataclasses import replace

import pytest

import flowrtt
from flowrtt_lab.monitor import Monitor
from flowrtt_lab.namespace import Namespace
from flowrtt_lab.recording import part, record
from flowrtt_lab.scenario import Link, Scenario, Sender, extra
from flowrtt_lab.topology import FAR, NEAR, Testbed
from support.commands import eventually, resident_kb
from support.live import assert_rtts_match
from support.quic import Quic
from support.tcp import SERVER

pytestmark = pytest.mark.usefixtures("kernel")
UDP_SEGMENT = 103
SPINNING = Scenario(
    (
        Sender("reno", quic="aioquic"),
        Sender("reno", quic="aioquic", one_way=True, near_extra_ms=extra(40)),
    ),
    Link(40),
    Link(40, mbps=3, queue_ms=20),
    6,
)


@pytest.mark.parametrize(
    ("ipv6", "options"), [(False, ["-i", NEAR, FAR]), (True, ["-i", NEAR, "--attach", "tc"])]
)
def test_aioquic_seen_both_ways_and_one_way(ipv6, options):
    scenario = replace(SPINNING, ipv6=ipv6)
    with Testbed(scenario) as testbed, Monitor(testbed.router, *options) as monitor:
        with testbed.start_traffic() as traffic:
            traffic.wait()
        monitor.stop()
    assert_rtts_match(monitor.records, traffic, scenario, skip_s=3)
    summaries = {
        s["dst_port"]: s for s in monitor.of_type("summary") if s["src"] == scenario.sender
    }
    assert [(s["proto"], s["method"]) for s in summaries.values()] == [("quic", "spin")] * 2
    assert summaries[5001]["data_bytes"] + summaries[5002]["data_bytes"] < 1.2 * 3e6 / 8 * 6


@pytest.mark.untimed
def test_both_stacks_datagrams_are_those_that_tshark_finds(tool, tmp_path):
    tool("gtlsclient")
    flows = Sender(quic="aioquic", burst_bytes=50_000), Sender("bbr", quic="ngtcp2")
    record(Scenario(flows, Link(20), Link(30, mbps=4), 2), tmp_path / "both")
    capture = part(tmp_path / "both", ".pcap.gz")
    command = [
        tool("tshark"),
        "-r",
        capture,
        "-Y",
        "quic && !icmp",
        "-Tfields",
        "-eudp.srcport",
        "-eudp.length",
    ]
    expected = collections.defaultdict(lambda: (0, 0))
    for line in subprocess.check_output(command, text=True, stderr=subprocess.DEVNULL).splitlines():
        port, length = map(int, line.split())
        expected[port] = expected[port][0] + 1, expected[port][1] + length - 8
    summaries = flowrtt.read(capture).summaries
    assert len(expected) == 4
    assert {s.src_port: (s.data_packets, s.data_bytes) for s in summaries} == expected
    assert [s.handshake_rtt_ms >= 50 for s in summaries if s.src_port > 5000] == [True] * 2


@pytest.mark.untimed
def test_a_gso_super_packet_counts_as_its_datagrams(veth):
    quic = Quic()
    with Monitor(veth.router, "-i", NEAR, "--attach", "tc") as monitor:
        with (
            veth.senders.socket(kind=socket.SOCK_DGRAM) as sender,
            veth.receivers.socket(kind=socket.SOCK_DGRAM) as receiver,
        ):
            receiver.bind((veth.scenario.receiver, 443))
            receiver.settimeout(10)
            sender.setsockopt(socket.SOL_UDP, UDP_SEGMENT, 1200)
            for _ in range(20):
                datagrams = [quic.short(0, 1200) for _ in range(10)]
                sender.sendto(b"".join(datagrams), receiver.getsockname())
                assert [receiver.recv(2000) for _ in datagrams] == datagrams
        monitor.stop()
    (summary,) = monitor.of_type("summary")
    assert (summary["data_packets"], summary["data_bytes"], summary["class"]) == (
        200,
        240_000,
        "elephant",
    )


@pytest.mark.parametrize("ipv6", [False, True])
def test_the_kernels_own_echo_replies(ipv6):
    scenario = Scenario((Sender(),), Link(10), Link(30), ipv6=ipv6)
    family, protocol, request = (socket.AF_INET6, 58, 128) if ipv6 else (socket.AF_INET, 1, 8)
    with Testbed(scenario) as testbed, Monitor(testbed.router, "-i", NEAR) as monitor:
        testbed.senders.sysctl({"ipv4/ping_group_range": "0 0"})
        with testbed.senders.entered(), socket.socket(family, socket.SOCK_DGRAM, protocol) as ping:
            ping.settimeout(10)
            for number in range(15):
                ping.sendto(struct.pack("!B5xH56x", request, number), (scenario.receiver, 0))
                ping.recv(100)
            identifier = ping.getsockname()[1]
        monitor.stop()
    (summary,) = (s for s in monitor.of_type("summary") if s["src"] == scenario.sender)
    assert (summary["proto"], summary["dst_port"], summary["data_packets"]) == (
        "icmp",
        identifier,
        15,
    )
    assert summary["median_far_ms"] == pytest.approx(30, rel=0.1)


def forged_initials(count):
    """Each from an address and port of its own, and every tenth again with another ID."""
    dice, template = (
        random.Random(1),
        bytearray(Quic(hosts=("198.18.0.0", SERVER)).hello(0).packets[0][1]),
    )
    template[:6] = b"\2\0\0\0\0\2"  # nobody's, so the router does not forward it
    for n in range(count):
        if n % 10:
            template[28:30], template[34:36] = dice.randbytes(2), dice.randbytes(2)
        template[48:56] = dice.randbytes(8)
        yield template


def test_a_flood_of_a_million_initials():
    scenario = Scenario(
        (Sender(quic="aioquic", burst_bytes=20_000, every_s=0.1),), Link(40), Link(40), 120
    )
    with Testbed(scenario) as testbed, Namespace() as attacker:
        testbed.router.run(
            f"ip link add flood type veth peer name eth0 netns {attacker.path}",
            "ip link set flood arp off up",
        )
        attacker.run("ip link set eth0 up")
        with Monitor(testbed.router, "-i", NEAR, "flood", "--seed", "1") as monitor:
            with testbed.start_traffic() as traffic:
                traffic.wait(3)
                before = resident_kb(monitor.process)
                attacker.inject("eth0", forged_initials(1_000_000))
                growth, intervals = resident_kb(monitor.process) - before, len(monitor.records)
                eventually(lambda: len(monitor.records) > intervals)
            monitor.stop()
    (stats,) = monitor.of_type("stats")
    assert stats["quic_packets"] > 1_000_000
    assert stats["flows_evicted"] == stats["samples_lost"] == 0
    assert growth < 4096
    assert {s["src"] for s in monitor.of_type("summary")} == {scenario.sender, scenario.receiver}
    assert_rtts_match(monitor.records, traffic, scenario, skip_s=2)
