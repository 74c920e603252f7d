"""Named packets, built by Scapy, through each build of the parser."""

import struct

import pytest
from scapy.contrib.mpls import MPLS
from scapy.layers.inet import ICMP, IP, TCP, UDP, IPOption_NOP, IPOption_RR
from scapy.layers.inet6 import IPv6, IPv6ExtHdrDestOpt, IPv6ExtHdrFragment, IPv6ExtHdrHopByHop
from scapy.layers.inet6 import IPv6ExtHdrRouting as Routing
from scapy.layers.l2 import ARP, Dot1AD, Dot1Q, Ether
from scapy.layers.ppp import PPPoE

from flowrtt._native import lib
from support.planes import Kernel, Native, settings

MACS = {"src": "02:00:00:00:00:01", "dst": "02:00:00:00:00:02"}
ETHER = Ether(**MACS)
V4 = {"src": "192.0.2.1", "dst": "192.0.2.2"}
IP4, IP6 = IP(**V4), IPv6(src="2001:db8::1", dst="2001:db8::2")
STAMP = ("Timestamp", (77, 88))


def tcp(options=(("NOP", None), ("NOP", None), STAMP), **fields):
    return TCP(sport=1, dport=2, seq=5, flags="A", options=list(options), **fields) / (b"x" * 100)


def mpls(labels):
    stack = Ether(**MACS, type=0x8847)
    for n in range(labels):
        stack /= MPLS(s=int(n == labels - 1))
    return stack


def pppoe(protocol, packet):
    return PPPoE() / (struct.pack("!H", protocol) + bytes(packet))


TCP_PACKETS = {
    "ipv4": ETHER / IP4 / tcp(),
    "ipv4 options": ETHER / IP(**V4, options=[IPOption_NOP(), IPOption_RR()]) / tcp(),
    "ethernet padding": bytes(ETHER / IP4 / tcp()) + bytes(9),
    "no ipv4 length, as offload leaves it": ETHER / IP(**V4, len=0) / tcp(),
    "ipv6": ETHER / IP6 / tcp(),
    "ipv6 extensions": ETHER / IP6 / IPv6ExtHdrHopByHop() / Routing() / IPv6ExtHdrDestOpt() / tcp(),
    "ipv6 atomic fragment": ETHER / IP6 / IPv6ExtHdrFragment() / tcp(),
    "vlan": ETHER / Dot1Q(vlan=7) / IP4 / tcp(),
    "qinq": ETHER / Dot1AD(vlan=8) / Dot1Q(vlan=7) / IP6 / tcp(),
    "mpls": mpls(3) / IP4 / tcp(),
    "mpls ipv6": mpls(1) / IP6 / tcp(),
    "pppoe": ETHER / pppoe(0x21, IP4 / tcp()),
    "pppoe ipv6 in qinq": ETHER / Dot1AD() / Dot1Q() / pppoe(0x57, IP6 / tcp()),
    "pppoe shorter than ip says": ETHER / pppoe(0x21, IP(**V4, len=158) / tcp()),
    "timestamp after other options": ETHER / IP4 / tcp([("MSS", 9), ("WScale", 7), STAMP]),
    "timestamp after 30 nops": ETHER / IP4 / tcp([*[("NOP", None)] * 30, STAMP]),
}
SKIPPED = {
    "arp": (ETHER / ARP(psrc="192.0.2.1", hwsrc=MACS["src"]), "not_tcp"),
    "udp": (ETHER / IP4 / UDP(), "not_tcp"),
    "icmp quoting tcp": (ETHER / IP4 / ICMP(type=3) / IP4 / tcp(), "not_tcp"),
    "802.3 length of 2": (bytes(Ether(**MACS, type=2)) + bytes(IP4 / tcp()), "not_tcp"),
    "first fragment": (ETHER / IP(**V4, flags="MF") / tcp(), "fragment"),
    "later fragment": (ETHER / IP(**V4, frag=9) / tcp(), "fragment"),
    "ipv6 fragment": (ETHER / IP6 / IPv6ExtHdrFragment(m=1) / tcp(), "fragment"),
    "short ip header": (ETHER / IP(**V4, ihl=4) / tcp(), "malformed"),
    "wrong version": (ETHER / IP(**V4, version=5) / tcp(), "malformed"),
    "ip longer than the frame": (ETHER / IP(**V4, len=999) / tcp(), "malformed"),
    "ip shorter than its headers": (ETHER / IP(**V4, len=30) / tcp(), "malformed"),
    "short tcp header": (ETHER / IP4 / tcp(dataofs=4), "malformed"),
    "ends inside tcp": (bytes(ETHER / IP4 / tcp())[:44], "malformed"),
    "four vlans": (ETHER / Dot1Q() / Dot1Q() / Dot1Q() / Dot1Q() / IP4 / tcp(), "too_deep"),
    "nine labels": (mpls(9) / IP4 / tcp(), "too_deep"),
}


@pytest.fixture(params=["native", "flowrtt_xdp", "flowrtt_out"])
def plane(request):
    chosen = settings(elephant_packets=1)
    if request.param == "native":
        yield Native(chosen)
    else:
        request.getfixturevalue("kernel")
        with Kernel(chosen, request.param) as loaded:
            yield loaded


def test_tcp_is_found(plane):
    for number, (name, packet) in enumerate(TCP_PACKETS.items(), 1):
        plane.send(bytes(packet), 2 * number)
        assert plane.outcomes() == {"tcp": number}, name
        arrival = plane.of_kind("arrival")[number - 1]
        assert (arrival.seq, arrival.length, arrival.tsval, arrival.tsecr) == (5, 100, 77, 88), name


def test_the_rest_is_counted(plane):
    for name, (packet, outcome) in SKIPPED.items():
        before = plane.outcomes()
        plane.send(bytes(packet))
        assert plane.outcomes() == before | {outcome: before.get(outcome, 0) + 1}, name
    assert not plane.events


def test_a_broken_option_ends_the_options(plane):
    header = bytes(ETHER / IP4 / tcp())
    plane.send(header.replace(b"\x01\x01\x08\x0a", b"\x63\x00\x08\x0a"))
    assert not plane.of_kind("arrival")[0].header.flags & lib.ARRIVAL_TIMESTAMP


@pytest.mark.parametrize("padding", [(("NOP", None),) * 2, ()], ids=["usual", "packed"])
@pytest.mark.parametrize(
    ("blocks", "is_dsack"),
    [
        ((20, 30), False),
        ((5, 9), True),
        ((20, 30, 40, 50), False),
        ((20, 30, 15, 50, 60, 70), True),
    ],
)
def test_a_sack_beside_a_timestamp(padding, blocks, is_dsack):
    packet = ETHER / IP4 / tcp([*padding, STAMP, *padding, ("SAck", blocks)], ack=10)
    (seen,) = Native(settings(loss=True)).play([(0, bytes(packet))]).of_kind("packet")
    assert (seen.tsval, seen.tsecr) == (77, 88)
    assert seen.header.flags == lib.HAS_TIMESTAMP | lib.HAS_SACK | lib.HAS_DSACK * is_dsack


def test_interfaces_without_ethernet(kernel):
    with Kernel(settings(elephant_packets=1), "flowrtt_in_ip") as plane:
        plane.send(bytes(IP4 / tcp()))
        plane.send(bytes(IP6 / tcp()))
        assert [arrival.length for arrival in plane.of_kind("arrival")] == [100, 100]


def test_a_super_packet_counts_as_its_segments(kernel):
    context = bytearray(192)  # struct __sk_buff
    struct.pack_into("I", context, 176, 30)  # gso_size
    with Kernel(settings(elephant_packets=1), "flowrtt_out") as plane:
        plane.send(bytes(ETHER / IP4 / tcp()), context=bytes(context))
        assert plane.outcomes() == {"tcp": 4}
        flow = plane.of_kind("arrival")[0].header.flow
        assert plane.table[flow // 2].flow[flow % 2].data_packets == 4
