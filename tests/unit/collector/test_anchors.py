"""The RTT of a short flow that is seen in one direction."""

import pytest

from flowrtt.one_way.flows import OneWayFlows
from support.mice import fetch, opened, requests, slept, slow_start
from support.tcp import CLIENT, MSS, SERVER, Connection, sent_by

BOTH = pytest.mark.parametrize("clock", [0, None], ids=["timestamps", "no timestamps"])


@pytest.fixture
def seen(read):
    return lambda host, connection, **options: read(sent_by(host, connection.packets), **options)


@pytest.fixture
def no_tracker(monkeypatch):
    """As on a link so busy that a small flow gets none."""
    monkeypatch.setattr(OneWayFlows, "estimate", lambda *_: None)


def outcome(capture):
    (summary,) = capture.summaries
    return summary.handshake_rtt_ms, summary.median_rtt_ms, summary.method


@BOTH
@pytest.mark.parametrize("host", [CLIENT, SERVER])
def test_either_sides_handshake(seen, host, clock):
    assert outcome(seen(host, fetch(opened(clock=clock), 0.04))) == (40, 40, "handshake")


def test_a_repeated_syn_ack_gives_no_handshake(seen):
    connection = fetch(opened(), 0.04).server(0.035, 1, 0, "SA")
    assert outcome(seen(SERVER, connection)) == (None, None, None)


def test_a_client_that_waits_before_it_asks_is_no_long_path(seen):
    assert outcome(seen(SERVER, fetch(opened(), 3))) == (None, None, None)


def test_a_later_round_shows_that_the_client_had_waited(seen):
    connection = requests(opened(), [0.2, 0.24, 0.28])
    assert outcome(seen(SERVER, connection)) == (None, 40, "anchor")


def test_a_greeting_corrects_a_late_handshake(seen):
    connection = slept(fetch(opened(), 0.04), 0.03)
    assert outcome(seen(CLIENT, connection)) == (70, 40, "anchor")


@BOTH
def test_slow_start_without_a_handshake(seen, no_tracker, clock):
    connection = slow_start(Connection(clock=clock), 0, (10, 5))
    assert outcome(seen(CLIENT, connection)) == (None, 40, "anchor")


@BOTH
def test_flights_that_end_in_a_short_segment_are_the_applications(seen, clock):
    connection = Connection(clock=clock)
    for n in range(20):
        time, seq = n // 10 * 0.1 + n % 10 / 1000, 1 + n * MSS - n // 10 * 300
        connection.client(time, seq, length=MSS - 300 * (n % 10 == 9), echo=time - 0.01)
    assert outcome(seen(CLIENT, connection)) == (None, None, None)


@pytest.mark.parametrize(
    ("thinks", "expected"),
    [([0, 0.3, 0.002, 0.2, 0], 40), ([0, 0.3], None), ([0, 0.3, 0.1, 0.02], None)],
    ids=["two agree", "one alone", "none agree"],
)
def test_the_least_request_counts_once_another_agrees(seen, no_tracker, thinks, expected):
    connection = requests(Connection(), range(len(thinks)), thinks)
    assert outcome(seen(CLIENT, connection))[1] == expected


def test_a_tracker_finds_the_same_in_so_few_requests(seen):
    connection = requests(Connection(), range(5), [0, 0.3, 0.002, 0.2, 0])
    assert outcome(seen(CLIENT, connection)) == (None, pytest.approx(40, rel=0.2), "tracker")


def test_a_tracker_may_doubt_one_flight_without_a_handshake_but_keeps_its_minimum(seen):
    (summary,) = seen(CLIENT, slow_start(Connection(), 0, (10, 5))).summaries
    assert summary.min_rtt_ms == 40 and summary.median_rtt_ms in (None, pytest.approx(40, rel=0.2))


def test_a_servers_wait_for_the_next_request_is_no_rtt(seen):
    connection = requests(Connection(), [0.3 * n for n in range(8)])
    assert outcome(seen(SERVER, connection)) == (None, None, None)


def test_a_quiet_flow_keeps_its_rtt_with_falling_confidence(seen, no_tracker):
    connection = opened()
    for n in range(6):
        connection.client(20 * n + 1, 1 + n, length=1)
    flows = seen(CLIENT, connection).flows
    assert [flow.rtt_ms for flow in flows] == [40] * 7
    confidences = [flow.confidence for flow in flows[1:]]
    assert confidences == sorted(set(confidences), reverse=True)


def test_the_handshake_does_not_stand_for_a_long_flow(seen):
    """Evenly paced and without timestamps, so that nothing else is known of it."""
    capture = seen(CLIENT, opened().bulk(500, window=40, acks=False), method="lomb")
    assert outcome(capture) == (40, None, "handshake")
    assert outcome(seen(CLIENT, opened().bulk(500, acks=False), method="handshake"))[1] == 40


def test_the_search_leaves_no_trace_when_the_other_direction_appears(read):
    alone = sent_by(CLIENT, slow_start(opened(clock=0), 0.04).packets)
    both = Connection(clock=0).bulk(100, 0.02, 0.05, start=1, seq=1 + 30 * MSS)
    flows = read(alone + both.packets).flows
    assert {(flow.rtt_ms, flow.method) for flow in flows[-8:]} == {(70, "timestamp")}


@pytest.mark.parametrize("think", [0.0001, 0.005])
def test_fast_open_keeps_its_handshake(read, think):
    connection = Connection().client(0, 0, 0, "S", length=300).server(0.03, 301, 0, "SA")
    connection.server(0.03 + think, 301, length=MSS).client(0.04, 301)
    assert {s.median_rtt_ms for s in read(connection.packets).summaries} == {40}


def test_a_reply_that_follows_the_syn_ack_at_once_is_no_anchor(seen):
    connection = Connection().server(0.03, 301, 0, "SA").server(0.0301, 301, length=MSS)
    assert outcome(seen(SERVER, connection)) == (None, None, None)


def test_a_servers_handshake_that_nothing_confirms_is_not_held(seen):
    """The client waited 20 ms before its first request, and no timestamps follow the flow."""
    capture = seen(SERVER, requests(opened(), [0.06 + 0.9 * n for n in range(200)]))
    assert {flow.rtt_ms for flow in capture.flows} == {capture.summaries[0].min_rtt_ms} == {None}


def test_mice_that_fill_the_early_trackers_keep_no_large_flow_from_one(read):
    packets = []
    for port in range(1000, 1600):
        packets += Connection(port).bulk(1, window=30, acks=False).packets
    large = Connection(clock=0).handshake(start=1).bulk(150, start=1.04, window=20)
    flows = read(packets + sent_by(SERVER, large.packets)).flows
    assert (flows[-1].method, flows[-1].rtt_ms) == ("tracker", pytest.approx(40, rel=0.1))


def test_packets_that_were_bunched_are_no_anchor(seen):
    connection = Connection().client(0, 1).client(1, 1, length=100).client(1.000002, 101, 500)
    connection.client(2, 101, 500, length=100).client(2.000002, 201, 900)
    assert outcome(seen(CLIENT, connection)) == (None, None, None)


def test_a_short_flow_whose_client_waited_after_the_handshake_goes_by_its_flights(seen):
    """The server's handshake looks like 60 ms, and its two flights are 40 ms apart."""
    connection = Connection(clock=0).handshake()
    for n in range(30):
        time, echo = (0.09 + n / 4000, 0.06) if n < 10 else (0.13 + (n - 10) / 8000, 0.1)
        connection.server(time, 301, 1 + n * MSS, length=MSS, echo=echo)
    assert outcome(seen(SERVER, connection))[1] == pytest.approx(40, rel=0.05)
