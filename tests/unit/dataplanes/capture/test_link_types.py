"""Wi-Fi, PKTAP, and frames that a mirror has cut."""

import struct
from functools import cache

import pytest
from scapy.layers.dot11 import Dot11, Dot11QoS, RadioTap
from scapy.layers.l2 import LLC, SNAP

from support.tcp import MSS, Connection, from_client

PACKETS = Connection().handshake().bulk(30).packets
SNAP_IP = bytes(LLC() / SNAP(code=0x800))
QOS, QOS_OF_A_MSDU = bytes(Dot11QoS()), bytes(Dot11QoS(A_MSDU_Present=1))


@cache
def wifi_header(flags, has_qos):
    return bytes(Dot11(type=2, subtype=8 * has_qos, FCfield=flags))


def wifi(frame, flags=1, before=b"", qos=b""):
    return wifi_header(flags, bool(qos)) + qos + before + SNAP_IP + frame[14:]


@cache
def radiotap_header(flags):
    return bytes(RadioTap(present="TSFT+Flags", mac_timestamp=2**63 - 1, Flags=flags))


def radiotap(flags, rest):
    return radiotap_header(flags) + rest


def pktap(link_type, rest):
    return struct.pack("<III24sI68x", 108, 1, link_type, b"en0", 1) + rest


FORMS = {
    "802.11": (105, wifi),
    "four addresses": (105, lambda f: wifi(f, 3)),
    "qos with ht control": (105, lambda f: wifi(f, 0x81, bytes(4), QOS)),
    "a-msdu": (105, lambda f: wifi(f, 1, bytes(14), QOS_OF_A_MSDU)),
    "decrypted by the driver": (105, lambda f: wifi(f, 0x41, bytes(8))),
    "radiotap with fcs": (127, lambda f: radiotap(0x10, wifi(f) + bytes(4))),
    "radiotap with padding": (127, lambda f: radiotap(0x20, wifi(f, 1, bytes(2), QOS))),
    "pktap": (258, lambda f: pktap(1, f)),
    "pktap of a tunnel, as macos numbers it": (149, lambda f: pktap(0, bytes(4) + f[14:])),
    "sliced": (1, lambda f: f[:64]),
}


def figures(capture):
    (summary,) = from_client(capture.summaries)
    return round(summary.median_rtt_ms), summary.data_bytes, summary.verdict


@pytest.mark.parametrize("name", FORMS)
def test_each_gives_the_flow(read, name):
    link_type, form = FORMS[name]
    capture = read([(time, form(frame)) for time, frame in PACKETS], link_type, loss=True)
    assert figures(capture) == (40, 300 * MSS, "none")


def test_a_radios_retries_and_damaged_frames_are_no_loss(read):
    packets = [(time, radiotap(0, wifi(frame))) for time, frame in PACKETS]
    packets += [(time + 0.005, radiotap(0, wifi(frame, 9))) for time, frame in PACKETS[400::7]]
    packets += [(time + 0.2, radiotap(0x40, wifi(frame))) for time, frame in PACKETS[::9]]
    assert figures(read(packets, 127, loss=True)) == (40, 300 * MSS, "none")


def test_encrypted_frames_are_named_with_the_fix(read, caplog):
    encrypted = bytes(Dot11(type=2, FCfield=0x41)) + bytes(range(99))
    beacon = bytes(Dot11(type=0, subtype=8)) + bytes(40)
    read([(0, encrypted)] * 7 + [(0, beacon)] * 3, 105)
    assert "70% were encrypted Wi-Fi frames (decrypt them first" in caplog.text
    assert "30% were Wi-Fi beacons" in caplog.text
