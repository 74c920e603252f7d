"""Named packets, built by Scapy, through each build of the parser."""

import struct

import pytest

from flowrtt._native import lib
from support.named_packets import ETHER, IP4, IP6, SKIPPED, STAMP, TCP_PACKETS, tcp
from support.planes import Kernel, Native, settings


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
        plane.send(bytes(packet), 11 * number)  # any sooner, and it could be a copy of the last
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
