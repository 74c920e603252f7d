"""Exact matching and the handshake: right where they answer, and silent where they cannot."""

import random

import pytest

from flowrtt.one_way.estimator import Estimate
from flowrtt.one_way.tracker.tracker import Tracker
from support.tcp import MSS, Connection, from_client

BOTH = pytest.mark.parametrize("clock", [0, None], ids=["timestamps", "no timestamps"])


def rtts(capture):
    return [flow.rtt_ms for flow in capture.flows if flow.rtt_ms is not None]


def assert_only(capture, rtt_ms):
    assert rtts(capture) and capture.summaries
    assert rtts(capture) == pytest.approx([rtt_ms] * len(rtts(capture)), abs=1)
    assert all(s.p95_rtt_ms == pytest.approx(rtt_ms, abs=1) for s in capture.summaries)


@BOTH
def test_both_legs(read, clock):
    capture = read(Connection(clock=clock).handshake().bulk(100).packets)
    method = "sequence" if clock is None else "timestamp"
    assert {flow.dst_port for flow in capture.flows} == {80, 40000}
    for flow in capture.flows:
        legs = (10, 30) if flow.dst_port == 80 else (30, 10)
        assert (flow.near_ms, flow.far_ms) == pytest.approx(legs, abs=0.01)
        assert (flow.rtt_ms, flow.method) == (pytest.approx(40, abs=0.01), method)


def test_timestamps_follow_both_legs_without_a_handshake(read):
    connection = Connection(clock=0).bulk(50).bulk(30, 0.05, 0.07, start=2.08, seq=1 + 500 * MSS)
    flows = from_client(read(connection.packets).flows)
    assert (flows[0].near_ms, flows[0].far_ms) == (10, 30)
    assert (flows[-1].near_ms, flows[-1].far_ms, flows[-1].min_rtt_ms) == (50, 70, 40)


def test_one_leg_is_not_an_rtt(read):
    flow = from_client(read(Connection().bulk(2).packets).flows)[0]
    assert (flow.far_ms, flow.near_ms, flow.rtt_ms, flow.confidence) == (30, None, None, None)


@pytest.mark.parametrize("isns", [(2**32 - 50_000, 2**32 - 1), (2**31 - 50_000, 0)])
def test_numbers_and_clocks_wrap(read, isns):
    capture = read(Connection(isns=isns, clock=2**32 - 1500).handshake().bulk(100).packets)
    assert_only(capture, 40)
    assert from_client(capture.summaries)[0].data_packets == 1000


@BOTH
@pytest.mark.parametrize("idle", [0.02, 0.3, 3])
def test_idle_time_is_not_rtt(read, clock, idle):
    connection, acked_at = Connection(clock=clock).handshake(), 0.03
    for n in range(20):
        sent_at = acked_at + 0.01 + idle
        connection.client(sent_at, 1 + n * 100, length=100, echo=acked_at)
        acked_at = sent_at + 0.03
        connection.server(acked_at, 101 + n * 100, echo=sent_at)
    assert_only(read(connection.packets), 40)


@BOTH
def test_a_server_that_thinks_is_not_rtt(read, clock):
    connection = Connection(clock=clock).handshake().client(0.04, 1, length=100, echo=0.03)
    connection.server(2, 101, length=100, echo=0.04).client(2.01, 101, 101, echo=2)
    assert_only(read(connection.packets), 40)


@BOTH
def test_a_retransmission_is_not_rtt(read, clock):
    connection = Connection(clock=clock).handshake()
    connection.client(0.04, 1, length=100).client(0.3, 1, length=100).server(0.33, 101, echo=0.3)
    assert_only(read(connection.packets), 40)


@BOTH
def test_waiting_behind_a_hole_is_not_rtt(read, clock):
    connection = Connection(clock=clock).handshake()
    connection.client(0.05, 101, length=100).client(0.3, 1, length=100).server(0.33, 201, echo=0)
    assert_only(read(connection.packets), 40)


def test_a_sack_times_a_segment_behind_a_hole(read):
    connection = Connection().handshake().client(0.05, 101, length=100)
    connection.server(0.12, 1, sack=(101, 201))
    assert from_client(read(connection.packets).flows)[0].far_ms == 70


@BOTH
def test_a_missed_ack_is_not_rtt(read, clock):
    connection = Connection(clock=clock).handshake().client(0.04, 1, length=100)
    connection.client(0.9, 101, length=100).server(0.93, 201, echo=0.9)
    assert_only(read(connection.packets), 40)


@BOTH
@pytest.mark.parametrize("length", [0, 1])
def test_keep_alives_are_not_rtt(read, clock, length):
    connection = Connection(clock=clock).handshake().client(0.04, 1, length=100)
    connection.client(2, 100, length=length).server(2.03, 101, echo=0.04)
    assert_only(read(connection.packets), 40)


@BOTH
def test_a_reset_is_not_rtt(read, clock):
    connection = Connection(clock=clock).handshake().client(0.04, 1, length=100)
    assert_only(read(connection.server(0.9, 101, flags="RA", echo=0.04).packets), 40)


def test_an_old_rtt_becomes_unknown(read):
    connection = Connection(clock=0).handshake().bulk(1).client(30, 1 + 10 * MSS, echo=0.079)
    assert read(connection.packets).flows[-1].rtt_ms is None


def test_the_handshake_method_keeps_the_handshake(read):
    packets = Connection(clock=0).handshake(0.005, 0.015).bulk(400).packets
    flows = from_client(read(packets, method="handshake").flows)
    assert {(f.rtt_ms, f.near_ms, f.far_ms, f.method) for f in flows} == {(20, 5, 15, "handshake")}


def test_a_handshake_in_one_direction_gives_the_whole_rtt(read):
    (flow,) = read(Connection().client(0, 0, 0, "S").client(0.04, 1).packets).flows
    assert (flow.rtt_ms, flow.near_ms, flow.far_ms) == (40, None, None)


@pytest.mark.parametrize("repeated", ["SYN", "SYN-ACK"])
def test_a_retransmitted_handshake_is_ambiguous(read, repeated):
    connection = Connection().client(0, 0, 0, "S").server(1.03, 1, 0, "SA").client(1.04, 1)
    if repeated == "SYN":
        connection.client(1, 0, 0, "S")
    else:
        connection.server(0.03, 1, 0, "SA")
    capture = read(connection.packets)
    assert [summary.handshake_rtt_ms for summary in capture.summaries] == [None]
    assert not rtts(capture)


@pytest.mark.parametrize("accepted", [0, 50])
def test_fast_open(read, accepted):
    connection = Connection().client(0, 0, 0, "S", length=50).server(0.03, 1 + accepted, 0, "SA")
    assert read(connection.client(0.04, 1 + accepted).packets).summaries[0].handshake_rtt_ms == 40


@pytest.mark.parametrize(
    ("near", "far", "estimate", "expected"),
    [
        (0.03, 0.03, 60, (60, "tracker")),  # a queue on the near side, which no sample shows
        (0.01, 0.03, 44, (40, "sequence")),
        (0.01, 0.03, 4, (40, "sequence")),  # less than the far leg alone
        (0.01, 0.07, 120, (80, "sequence")),  # as if timed at a loss, with the far queue full
        (0.21, 0.07, 280, (280, "tracker")),
    ],
)
def test_an_estimate_replaces_a_held_leg_only_if_the_far_queue_cannot_explain_it(
    read, monkeypatch, near, far, estimate, expected
):
    monkeypatch.setattr(Tracker, "estimate", lambda _: Estimate(estimate / 1000, 0.9, "tracker"))
    connection = Connection().handshake().bulk(1, window=1)  # before any queue has built up
    packets = connection.bulk(round(6 / (near + far)), near, far, 0.08, seq=1 + MSS).packets
    flow = from_client(read(packets).flows)[-2]
    assert (flow.rtt_ms, flow.method) == expected


@BOTH
@pytest.mark.parametrize("one_in", [2, 10, 50])
def test_a_sampled_capture_gives_no_wrong_rtt_and_says_so(read, caplog, clock, one_in):
    packets, dice = Connection(clock=clock).handshake().bulk(600).packets, random.Random(1)
    capture = read(
        [p for n, p in enumerate(packets) if n < 3 or dice.random() < 1 / one_in], loss=True
    )
    assert min(rtts(capture)) > 39 and max(rtts(capture)) < 44
    assert {diagnosis.verdict for diagnosis in capture.diagnoses} == {"none"}
    assert "look sampled" in caplog.text and capture.stats.sampled_packets


def test_one_stalled_packet_does_not_stand_for_its_second(read):
    """The first packet of each second's burst waits for a radio to wake."""
    connection = Connection(clock=0).handshake(far=0.14)
    for second in range(1, 8):
        first = 1 + (second - 1) * 201 * MSS
        connection.client(second, first, length=MSS).server(second + 0.6, first + MSS, echo=second)
        connection.bulk(2, far=0.14, start=second + 0.5, window=100, seq=first + MSS)
    flows = from_client(read(connection.packets).flows)[2:]
    assert [flow.rtt_ms for flow in flows] == pytest.approx([150] * 6, rel=0.2)


def test_a_far_leg_that_changes_moves_the_rtt_without_timestamps(read):
    """The tracker's last word was the longer RTT, and the flow is too quiet to give it another."""
    connection = Connection().handshake(far=0.076).bulk(100, far=0.076, start=0.086)
    for n in range(20):
        connection.bulk(1, far=0.036, start=9 + n, window=3, seq=1 + (1000 + 3 * n) * MSS)
    assert [flow.rtt_ms for flow in from_client(read(connection.packets).flows)[-18:]] == [46] * 18


def test_confidence_shows_how_few_samples_there_were(read):
    connection = (
        Connection(clock=0).handshake().bulk(50).bulk(1, start=2.5, window=1, seq=1 + 500 * MSS)
    )
    flows = from_client(read(connection.packets, interval=1.1).flows)
    assert (flows[0].confidence, flows[-1].confidence) == (1, 0.7)


def test_a_delayed_ack_is_not_taken_for_the_near_leg(read):
    """Without a handshake or timestamps, only the client's late ACKs of replies time its leg."""
    connection = Connection()
    for n in range(8):
        connection.client(n, 1 + n * MSS, 1 + n * 100, length=MSS)
        connection.server(n + 0.04, 1 + (n + 1) * MSS, 1 + n * 100)
        connection.server(n + 0.05, 1 + (n + 1) * MSS, 1 + n * 100, length=100)
        connection.client(n + 0.102, 1 + (n + 1) * MSS, 1 + (n + 1) * 100)
    flows = from_client(read(connection.packets).flows)
    assert {(flow.rtt_ms, flow.far_ms) for flow in flows} == {(None, 40)}
