"""NAT, firewalls, proxies and merged captures change neither the RTT nor the totals."""

import socket
import struct

import pytest

from support.captures import pcap
from support.quic import Quic
from support.tcp import CLIENT, MSS, SERVER, Connection, from_client

INSIDE = "192.168.1.9"
CLOCKS = pytest.mark.parametrize("clock", [0, None], ids=["timestamps", "none"])


def upload(port=40000, client=CLIENT, ttl=64, delay=0, **options):
    connection = Connection(port, hosts=(client, SERVER), **options).handshake().bulk(30)
    return with_ttl(connection.packets, ttl, delay)


def with_ttl(packets, ttl, delay=0):
    return [(time + delay, frame[:22] + bytes([ttl]) + frame[23:]) for time, frame in packets]


def is_clients(frame):
    return frame[26:30] != socket.inet_aton(SERVER)


def outcome(capture):
    return [
        (round(s.median_rtt_ms), s.data_bytes, s.verdict) for s in from_client(capture.summaries)
    ]


CLEAN = 40, 300 * MSS, "none"


@CLOCKS
@pytest.mark.parametrize("outside_delay", [0.00002, -0.00002, 0.3])
def test_both_sides_of_nat_count_once(read, tmp_path, clock, outside_delay):
    (groups := tmp_path / "groups").write_text(f"{INSIDE},Laptop\n{SERVER},Cloud\n{CLIENT},Wan")
    inside = upload(client=INSIDE, clock=clock, delay=0.001)
    outside = upload(61000, ttl=63, clock=clock, delay=0.001 + outside_delay)
    capture = read(inside + outside, loss=True, groups=str(groups))
    assert outcome(capture) == [CLEAN] * 2
    assert (capture.totals.data_bytes, capture.totals.data_packets) == (300 * MSS, 300)
    assert {g.group: g.data_bytes for g in capture.groups} == dict.fromkeys(
        ["Laptop", "Cloud", "Wan"], 300 * MSS
    )


def test_two_hosts_that_pick_the_same_numbers_are_no_twins(read):
    assert read(upload(client=INSIDE) + upload(delay=0.001)).totals.data_bytes == 600 * MSS


def test_quic_on_both_sides_of_nat_counts_once(read):
    inside = Quic(hosts=(INSIDE, SERVER)).handshake().download(9).packets
    outside = with_ttl(Quic().handshake().download(9).packets, 63, 0.00002)
    assert read(inside + outside).totals.data_bytes == read(inside).totals.data_bytes


@pytest.mark.parametrize(
    ("shifts", "clock"),
    [((2**31, 2**30 + 9), None), ((-(2**20), 2**21), None), ((0, 2**31), 0), ((5_000_000, 0), 0)],
)
def test_both_sides_of_a_firewall_that_shifts_numbers(read, clock, shifts):
    shifted = upload(isns=(1000 + shifts[0], 5000 + shifts[1]), clock=clock, delay=0.00005)
    capture = read(upload(clock=clock) + shifted, loss=True)
    assert outcome(capture) == [CLEAN] * 2
    assert capture.totals.data_bytes == 300 * MSS


def test_an_ack_for_a_megabyte_belongs_to_its_connection(read):
    connection = Connection().handshake()
    for n in range(800):
        connection.client(0.05 + n / 1e5, 1 + n * MSS, length=MSS)
    connection.server(0.09, 1 + 800 * MSS)
    (summary,) = from_client(read(connection.packets).summaries)
    assert (summary.data_packets, summary.method) == (800, "sequence")


def test_shifted_numbers_from_mid_flow(read):
    shifted = upload(isns=(2**31, 2**30 + 9000), clock=0, delay=0.00005)
    assert len(from_client(read(upload(clock=0)[40:] + shifted[40:]).summaries)) == 2


@pytest.mark.parametrize("shift", [0, -(10**9), 10**9])
def test_sack_blocks_that_a_firewall_forgot_to_shift(read, shift):
    connection = Connection().handshake()
    for n in range(5):
        connection.client(0.05 + n / 1000, 1 + n * MSS, length=MSS)
        if n:
            connection.server(0.08 + n / 1000, 1, sack=(1 + MSS + shift, 1 + (n + 1) * MSS + shift))
    connection.client(0.094, 1, length=MSS).server(0.124, 1 + 5 * MSS)
    assert from_client(read(connection.packets, loss=True).summaries)[0].lost_far == 1


@CLOCKS
@pytest.mark.parametrize("servers_clock_s", [0, 0.05, -0.4, 3])
def test_the_captures_of_both_ends_merged(read, clock, servers_clock_s):
    packets = Connection(clock=clock).handshake(0.05, 0.2).bulk(30, 0.05, 0.2, 0.25).packets
    merged = []
    for time, frame in packets:
        sign, ttls = (1, (64, 54)) if is_clients(frame) else (-1, (54, 64))
        merged += with_ttl([(time, frame)], ttls[0], 1 - sign * 0.025)
        merged += with_ttl([(time, frame)], ttls[1], 1 + sign * 0.1 + servers_clock_s)
    assert outcome(read(merged, loss=True)) == [(250, 300 * MSS, "none")]


@CLOCKS
@pytest.mark.parametrize("has_ids", [True, False])
@pytest.mark.parametrize("merged_at", [-0.00002, 0.00006])
def test_super_packets_beside_their_segments(read, clock, has_ids, merged_at):
    connection = Connection(clock=clock).handshake()
    for flight in range(30):
        time, seq, ip_id = 0.0402 + flight * 0.04, 1 + flight * 10 * MSS, 2 + 10 * flight
        shared = {"echo": time - 0.01}
        connection.client(time + merged_at, seq, length=10 * MSS, ip_id=ip_id * has_ids, **shared)
        for n in range(10):
            piece = {"length": MSS, "ip_id": (ip_id + n) * has_ids, **shared}
            connection.client(time + n * 0.000005, seq + n * MSS, **piece)
        connection.server(time + 0.03, seq + 10 * MSS, echo=time)
    assert outcome(read(connection.packets, loss=True)) == [CLEAN]


@CLOCKS
@pytest.mark.parametrize("window", [0, 65535])
def test_a_syn_proxy_is_no_queue(read, clock, window):
    connection = Connection(clock=clock).client(0, 0, 0, "S")
    connection.server(0.002, 1, 0, "SA", window=window).client(0.012, 1, echo=0.002)
    capture = read(connection.bulk(30).packets, loss=True)
    (summary,) = from_client(capture.summaries)
    assert (*outcome(capture), summary.min_rtt_ms) == (CLEAN, 40)
    assert summary.handshake_rtt_ms == (12 if window else None)


@CLOCKS
@pytest.mark.parametrize("queue_s", [3, 8, 40])
def test_a_very_long_queue(read, clock, queue_s):
    connection = Connection(clock=clock).handshake().bulk(2)
    connection.bulk(20, far=0.03 + queue_s, start=0.12, seq=1 + 20 * MSS)
    (summary,) = from_client(read(connection.packets, loss=True).summaries)
    assert summary.median_rtt_ms == pytest.approx(40 + 1000 * queue_s, rel=0.01)
    assert summary.verdict == "far-queueing"


def test_a_late_keep_alive_is_no_queue(read):
    connection = Connection().handshake().client(0.05, 1, length=9).server(45, 10)
    assert from_client(read(connection.packets).summaries)[0].p95_rtt_ms == 40


def test_a_snap_length_that_cuts_off_the_window_scale(read, caplog):
    connection = Connection(clock=0).handshake().bulk(30, window=5, scale=None)
    options = bytes([1] * 12 + [1, 3, 3, 7])
    packets = []
    for time, frame in connection.packets:
        if frame[47] & 2:  # a SYN, whose scale goes last
            frame = (
                frame[:16] + struct.pack("!H", 56) + frame[18:46] + b"\x90" + frame[47:54] + options
            )
        packets.append((time, frame[:48] + struct.pack("!H", 4000) + frame[50:]))
    limits = [
        from_client(read(pcap(packets, snap=snap), loss=True).summaries)[0].limit
        for snap in (96, 66)
    ]
    assert limits == ["network", None]
    assert caplog.text.count("cut off the options of 1 handshakes") == 1


@pytest.mark.parametrize(
    ("tick_s", "rtt", "words"),
    [(0.001, 40, ""), (0.1, None, "ticks only every 100 ms"), (99, None, "stands still")],
)
def test_a_coarse_clock(read, caplog, tick_s, rtt, words):
    packets = [(round(t * 1e6) // round(tick_s * 1e6) * tick_s, f) for t, f in upload(clock=0)]
    capture = read(packets, loss=True)
    (summary,) = from_client(capture.summaries)
    assert (summary.min_rtt_ms, summary.handshake_rtt_ms, summary.verdict) == (rtt, rtt, "none")
    assert {flow.rtt_ms for flow in capture.flows} == {rtt}
    assert words in caplog.text and bool(words) == bool(caplog.text)


def test_a_host_stays_local_toward_a_nearby_cache(read):
    def from_afar(hops, **options):
        packets = upload(**options)
        return [p if is_clients(p[1]) else with_ttl([p], 64 - hops)[0] for p in packets]

    capture = read(from_afar(12) + from_afar(3, port=40001, delay=2))
    assert [summary.local_end for summary in from_client(capture.summaries)] == ["src", "src"]
    assert from_client(read(from_afar(3)).summaries)[0].local_end is None
