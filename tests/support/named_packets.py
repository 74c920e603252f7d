"""Packets built by Scapy: those that hold TCP, and those that are skipped, with the reason."""

import struct

from scapy.contrib.mpls import MPLS
from scapy.layers.inet import ICMP, IP, TCP, UDP, IPOption_NOP, IPOption_RR
from scapy.layers.inet6 import IPv6, IPv6ExtHdrDestOpt, IPv6ExtHdrFragment, IPv6ExtHdrHopByHop
from scapy.layers.inet6 import IPv6ExtHdrRouting as Routing
from scapy.layers.l2 import ARP, Dot1AD, Dot1Q, Ether
from scapy.layers.ppp import PPPoE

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


def tagged(tags):
    return bytes(12) + bytes.fromhex(tags + "0800") + bytes(IP4 / tcp())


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
    "vn-tag and vlan": tagged("8926 80140000 8100 0007"),
    "e-tag": tagged("893f 000000140000"),
    "security group tag": tagged("8100 0007 8909 010100010005"),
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
    "ip longer than the frame": (ETHER / IP(**V4, len=999, chksum=1) / tcp(), "malformed"),
    "ip shorter than its headers": (ETHER / IP(**V4, len=30) / tcp(), "malformed"),
    "short tcp header": (ETHER / IP4 / tcp(dataofs=4), "malformed"),
    "ends inside tcp": (bytes(ETHER / IP4 / tcp())[:44], "malformed"),
    "four vlans": (ETHER / Dot1Q() / Dot1Q() / Dot1Q() / Dot1Q() / IP4 / tcp(), "too_deep"),
    "nine labels": (mpls(9) / IP4 / tcp(), "too_deep"),
}
