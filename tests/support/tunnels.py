"""Each kind of tunnel, as a function from an Ethernet frame to one that holds it."""

import struct

from scapy.contrib.erspan import ERSPAN_II, ERSPAN_III, ERSPAN_PlatformSpecific
from scapy.contrib.geneve import GENEVE, GeneveOptions
from scapy.contrib.gtp import GTP_U_Header, GTPPDUSessionContainer
from scapy.layers.inet import IP, UDP
from scapy.layers.inet6 import IPv6
from scapy.layers.l2 import GRE, Ether
from scapy.layers.vxlan import VXLAN

ETHER = Ether(src="02:00:00:00:00:01", dst="02:00:00:00:00:02")
ENDS = {"src": "203.0.113.1", "dst": "203.0.113.2"}
OUTER, OUTER6 = ETHER / IP(**ENDS), ETHER / IPv6(src="2001:db8:f::1", dst="2001:db8:f::2")


def udp(port):
    return UDP(sport=50000, dport=port, chksum=0)


def of_frames(headers):
    return lambda frame: bytes(headers / frame)


def of_packets(headers):
    return lambda frame: bytes(headers / frame[14:])


def vxlan(vni, outer=OUTER, port=4789):
    return of_frames(outer / udp(port) / VXLAN(flags=8, vni=vni))


def l2tp(header, sport=50000, dport=1701):
    return of_packets(OUTER / UDP(sport=sport, dport=dport, chksum=0) / bytes.fromhex(header))


def pseudowire(control_word=b""):
    labels = struct.pack("!HII", 0x8847, 19 << 12 | 64, 16 << 12 | 256 | 64)
    return lambda frame: bytes(12) + labels + control_word + frame


def nested(*tunnels):
    return lambda frame: tunnels[0](nested(*tunnels[1:])(frame)) if tunnels else frame


def in_vlan(vlan):
    return lambda frame: frame[:12] + struct.pack("!HH", 0x8100, vlan) + frame[12:]


GRE_IP = of_packets(OUTER / GRE(proto=0x800))
GTP_U = of_packets(OUTER / udp(2152) / GTP_U_Header(gtp_type=255, teid=5))
_SESSION = GTP_U_Header(gtp_type=255, teid=5, E=1, next_ex=0x85) / GTPPDUSessionContainer()
_ERSPAN_3 = GRE(proto=0x22EB, seqnum_present=1) / ERSPAN_III(session_id=9, o=1)
_OPTIONS = [GeneveOptions(data=bytes(8))]

# With the name that records give it. Those of packets take IPv4.
TUNNELS = {
    "gre": (GRE_IP, "gre"),
    "gre with every field": (
        of_frames(
            OUTER / GRE(proto=0x6558, chksum_present=1, key_present=1, key=77, seqnum_present=1)
        ),
        "gre:77",
    ),
    "erspan 1": (of_frames(OUTER / GRE(proto=0x88BE)), "erspan"),
    "erspan 2": (of_frames(OUTER / GRE(seqnum_present=1) / ERSPAN_II(session_id=9)), "erspan:9"),
    "erspan 3": (of_frames(OUTER / _ERSPAN_3 / ERSPAN_PlatformSpecific()), "erspan:9"),
    "vxlan": (vxlan(7), "vxlan:7"),
    "vxlan over ipv6, on linux's port": (vxlan(7, OUTER6, 8472), "vxlan:7"),
    "geneve": (
        of_frames(OUTER / udp(6081) / GENEVE(proto=0x6558, vni=8, options=_OPTIONS)),
        "geneve:8",
    ),
    "gtp-u": (GTP_U, "gtp-u:5"),
    "gtp-u with an extension": (of_packets(OUTER / udp(2152) / _SESSION), "gtp-u:5"),
    "tzsp": (of_frames(OUTER / udp(37008) / bytes([1, 0, 0, 1, 0, 10, 1, 60, 1])), "tzsp"),
    "l2tp": (l2tp("0002 0007 0009 ff03 0021"), "l2tp:9"),
    "l2tp with every field": (l2tp("4a02 0000 0007 0009 0001 0002 0003 aabbcc 0021"), "l2tp:9"),
    "l2tp with a short ppp header": (l2tp("0002 0007 0009 21", sport=1701, dport=9), "l2tp:9"),
    "l2tp 3": (of_frames(OUTER / udp(1701) / bytes.fromhex("00030000 00000009")), "l2tp:9"),
    "l2tp 3 over ip, with a cookie and a control word": (
        of_frames(
            ETHER / IP(**ENDS, proto=115) / bytes.fromhex("00000009 1122334455667788 40000001")
        ),
        "l2tp:9",
    ),
    "pseudowire": (pseudowire(), "pseudowire:16"),
    "pseudowire with a control word": (pseudowire(bytes(4)), "pseudowire:16"),
    "pseudowire whose address starts like ipv4": (
        lambda frame: pseudowire()(b"\x45" + frame[1:]),
        "pseudowire:16",
    ),
    "ip in ip": (of_packets(ETHER / IP(**ENDS, proto=4)), "ipip"),
    "two deep": (nested(vxlan(7), GTP_U), "vxlan/gtp-u:5"),
}
SIX_IN_FOUR = of_packets(ETHER / IP(**ENDS, proto=41))
