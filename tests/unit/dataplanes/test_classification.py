"""Classification: counts, classes, lives and bounds."""

import os

import pytest

from support.captures import interface, packet_block, section
from support.planes import Kernel, Native, settings
from support.tcp import MSS, Connection, from_client


def test_a_mouse_becomes_an_elephant_at_the_threshold(read):
    packets = Connection().handshake().bulk(3).packets
    assert from_client(read(packets, elephant_packets=31).summaries)[0].flow_class == "mouse"
    assert from_client(read(packets, elephant_packets=30).summaries)[0].flow_class == "elephant"


def test_counts_include_retransmissions_but_not_syns(read):
    connection = Connection().client(0, 0, 0, "S", length=7)
    connection.client(1, 8, length=100).client(2, 8, length=100).client(3, 108)
    (summary,) = read(connection.packets).summaries
    assert (summary.data_packets, summary.data_bytes) == (2, 200)


def test_syns_and_scans_make_no_state():
    connection = Connection().client(0, 0, 0, "S").server(1, 1, 0, "SA").server(2, 1, 0, "RA")
    plane = Native(settings()).play(connection.client(3, 9, 0, "F").packets)
    assert plane.outcomes() == {"tcp": 4}
    assert not plane.events


@pytest.mark.parametrize("isns", [(1000, 5000), (90_000, 70_000), (2**31, 7)])
def test_a_reused_port_pair_is_a_new_flow(read, isns):
    first = Connection().handshake().bulk(2)
    first.client(0.2, 1 + 20 * MSS, flags="FA").server(0.23, 2 + 20 * MSS, flags="FA")
    second = Connection(isns=isns).handshake(0.05, 0.05, start=0.5).bulk(1, 0.05, 0.05, 0.6)
    summaries = from_client(read(first.packets + second.packets).summaries)
    assert [(s.data_packets, s.handshake_rtt_ms) for s in summaries] == [(20, 40), (10, 100)]


def test_a_forged_syn_or_reset_does_not_end_a_flow(read):
    connection = Connection().handshake().bulk(100)
    connection.client(1, 999_999_999, 0, "S").client(2, 888_888_888, 0, "R")
    assert [s.data_packets for s in from_client(read(connection.packets).summaries)] == [1000]


def test_idle_flows_expire(read):
    idle = Connection().handshake().bulk(1).bulk(1, start=20, seq=1 + 10 * MSS)
    assert len(from_client(read(idle.packets, idle_timeout=30).summaries)) == 1
    summaries = from_client(read(idle.packets, idle_timeout=10).summaries)
    assert [summary.data_packets for summary in summaries] == [10, 10]


def test_a_full_table_evicts_mice_and_loses_no_count(read):
    elephant = Connection(port=1).handshake().bulk(100)
    mice = [Connection(port=2 + n).client(1 + n / 1000, 1, length=10) for n in range(2000)]
    capture = read(elephant.packets + [m.packets[0] for m in mice], max_flows=16)
    assert sorted(s.data_packets for s in from_client(capture.summaries)) == [1] * 2000 + [1000]
    assert capture.stats.flows_evicted > 1900


def test_busy_elephants_are_not_evicted(read):
    flows = [Connection(port=n).client(n / 1000, 1, length=10) for n in range(1, 101)]
    stats = read([f.packets[0] for f in flows], max_flows=16, elephant_packets=1).stats
    assert (stats.tcp_packets, stats.skipped["table_full"], stats.flows_evicted) == (24, 76, 0)


def test_a_packet_seen_at_two_interfaces_counts_once(read):
    connection = Connection(clock=0).handshake().bulk(5).client(0.3, 1, length=MSS)
    blocks = []
    for time, frame in connection.packets:
        arrives_at = int(frame[34:36] == b"\0\x50")
        blocks += [packet_block(time + n * 1e-5, frame, arrives_at ^ n) for n in (0, 1)]
    capture = read(section() + interface() * 2 + b"".join(blocks))
    (summary,) = from_client(capture.summaries)
    assert (summary.data_packets, summary.handshake_rtt_ms) == (51, 40)
    assert (
        capture.stats.skipped["duplicate"] == capture.stats.tcp_packets == len(connection.packets)
    )


def test_rate_is_averaged_over_the_rtt(read):
    """Intervals that hold one flight or two get the same rate."""
    packets = Connection(clock=0).handshake(0.1, 0.2).bulk(20, 0.1, 0.2, start=0.3).packets
    flows = from_client(read(packets, interval=0.5).flows)[2:]
    assert len(flows) > 8
    for flow in flows:
        assert flow.rate_bps == pytest.approx(8 * 10 * MSS / 0.3, rel=0.02)
        assert flow.flight_bytes == pytest.approx(10 * MSS, rel=0.02)


@pytest.fixture
def one_cpu():
    """Each CPU has its own ring of arrivals."""
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(allowed)})
    yield
    os.sched_setaffinity(0, allowed)


def test_overflow_is_counted_and_the_next_sample_tells_of_it(kernel, one_cpu):
    packets = Connection().bulk(30, acks=False).packets
    with Kernel(settings(elephant_packets=1, arrival_ring_size=64)) as plane:
        plane.draining = False
        plane.play(packets[:200]).program.deliver_events()
        kept = len(plane.of_kind("arrival"))
        assert plane.counters().events_lost == 200 - kept > 0
        plane.draining = True
        after_gap = [a.header.flags & 1 for a in plane.play(packets[200:]).of_kind("arrival")]
    assert after_gap == [0] * kept + [1] + [0] * 99


def test_growth_is_the_rise_between_cuts(read):
    """One more segment each RTT, and half as many every 30 RTTs."""
    connection, seq = Connection(clock=0).handshake(0.05, 0.05), 1
    for n in range(118):
        connection.bulk(1, 0.05, 0.05, start=0.1 + n / 10, window=20 + n % 30, seq=seq)
        seq += (20 + n % 30) * MSS
    growths = [flow.growth_bps_per_s for flow in from_client(read(connection.packets).flows)[3:]]
    assert growths == pytest.approx([8 * MSS / 0.1**2] * 9, rel=0.15)


def test_a_handshake_counts_the_same_before_and_after_other_samples(read):
    """Until a second sample, the collector keeps it in another form."""
    connection = Connection().handshake().client(1.5, 1, length=9).client(2.5, 10, length=9)
    capture = read(connection.server(3.6, 19).client(3.7, 19, length=9).server(3.735, 28).packets)
    flows = [(flow.rtt_ms, flow.method) for flow in from_client(capture.flows)]
    assert flows == [(40, "handshake")] * 3 + [(45, "sequence")]
    (summary,) = from_client(capture.summaries)
    assert (summary.handshake_rtt_ms, summary.min_rtt_ms) == (40, 40)
