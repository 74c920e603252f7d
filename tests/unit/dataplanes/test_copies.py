"""A packet that is recorded twice counts once, and a retransmission still counts."""

import struct

import pytest

from support.tcp import CLIENT, MSS, Connection, from_client, sent_by

IPV6 = "2001:db8::1", "2001:db8::2"
KINDS = pytest.mark.parametrize(
    ("options", "has_ids"),
    [({"clock": 0}, True), ({}, True), ({}, False), ({"clock": 0, "hosts": IPV6}, False)],
    ids=["ids and timestamps", "ids", "neither", "ipv6"],
)


def numbered(packets, has_ids=True):
    """With IP IDs. The header's checksum is left as it is."""
    packets = sorted(packets, key=lambda packet: packet[0])
    return [
        (t, f[:18] + struct.pack("!H", n) + f[20:] if has_ids else f)
        for n, (t, f) in enumerate(packets, 2)
    ]


def later(packets, delay, hops=0):
    def routed(frame):
        at = 22 if frame[12] == 8 else 21
        return frame[:at] + bytes([frame[at] - hops]) + frame[at + 1 :]

    return [(time + delay, routed(frame)) for time, frame in packets]


def figures(capture):
    (summary,) = from_client(capture.summaries)
    return (
        summary.handshake_rtt_ms,
        round(summary.median_rtt_ms),
        summary.data_bytes,
        summary.lost_far,
    )


@KINDS
@pytest.mark.parametrize(("delay", "hops"), [(0, 0), (0.00001, 0), (0.0015, 0), (0.02, 1)])
def test_every_packet_twice(read, options, has_ids, delay, hops):
    packets = numbered(Connection(**options).handshake().bulk(30).packets, has_ids)
    capture = read(packets + later(packets, delay, hops), loss=True)
    assert figures(capture) == (40, 40, 300 * MSS, 0)
    assert capture.stats.skipped["duplicate"] == capture.stats.tcp_packets == len(packets)


def test_one_direction_three_times(read):
    packets = numbered(Connection().handshake().bulk(30).packets, has_ids=False)
    data = sent_by(CLIENT, packets)
    capture = read(packets + later(data, 0.000003) + later(data, 0.000006), loss=True)
    assert figures(capture) == (40, 40, 300 * MSS, 0)


def test_copies_that_start_in_mid_flow_cost_one_packet(read):
    packets = numbered(Connection().handshake().bulk(50).packets)
    assert figures(read(packets + later(packets[600:], 0.00001)))[2] == 501 * MSS


@KINDS
@pytest.mark.parametrize("is_mirrored", [False, True])
def test_a_retransmission_on_a_path_of_60_microseconds(read, options, has_ids, is_mirrored):
    connection = Connection(**options).handshake(near=0.00002, far=0.00004)
    for n in range(5):
        connection.client(0.0001 + n * 0.000004, 1 + n * MSS, length=MSS)
        if n:
            connection.server(0.00014 + n * 0.000004, 1, sack=(1 + MSS, 1 + (n + 1) * MSS))
    connection.client(0.000172, 1, length=MSS).server(0.000212, 1 + 5 * MSS)
    packets = numbered(connection.packets, has_ids)
    (summary,) = from_client(
        read(packets + later(packets, 0.000001) * is_mirrored, loss=True).summaries
    )
    assert (summary.data_packets, summary.lost_far) == (6, 1)


def test_a_timeout_without_ids_or_timestamps(read):
    connection = Connection().handshake().client(0.05, 1, length=MSS).client(0.06, 1, length=MSS)
    assert figures(read(connection.server(0.09, 1 + MSS).packets, loss=True))[2:] == (2 * MSS, 1)


def test_a_handshake_is_timed_between_any_two_interfaces(read):
    packets = []
    for n in range(600):
        for time, frame in Connection(1000 + n).handshake(start=n / 10).packets:
            for delay, index in ((0, 2**19 + n), (0.00001, 5 * n + 1)):
                header = struct.pack("!HHIHBB8x", 0x0800, 0, index, 1, 4 * bool(delay), 6)
                packets.append((time + delay, header + frame[14:]))
    summaries = from_client(read(packets, link_type=276).summaries)
    assert [summary.handshake_rtt_ms for summary in summaries] == [40] * 600


def test_a_retransmission_that_is_cut_differently_is_no_copy(read):
    """Without IDs or timestamps, as some PPPoE access routers leave them."""
    connection = Connection().handshake().client(0.05, 1, length=400).client(0.051, 401, length=900)
    connection.client(1.0, 1, length=400).client(1.00002, 1, length=1000)
    (flow,) = from_client(read(connection.packets).summaries)
    assert flow.data_packets == 4
