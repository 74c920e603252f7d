"""`--interval` chooses how often flows are reported, and changes nothing that is measured."""

import pytest

import flowrtt
from flowrtt_lab.accuracy.views import viewed
from support.commands import ROOT
from support.quic import Quic
from support.tcp import CLIENT, SERVER, Connection, from_client, sent_by

INTERVALS = 0.1, 0.7, 1.4, 60


@pytest.mark.parametrize("view", ["two-way", "one-way"])
@pytest.mark.parametrize("name", ["everyday/wifi", "quic/ngtcp2"])
def test_summaries_totals_and_diagnoses_stay_the_same(name, view):
    with viewed(ROOT / "tests/accuracy" / name, view) as path:
        usual, *others = (flowrtt.read(path, interval=s, loss=True) for s in (1, *INTERVALS))
    assert usual.totals.rtt_p95_ms and any(summary.min_rtt_ms for summary in usual.summaries)
    for other in others:
        assert (other.summaries, other.totals) == (usual.summaries, usual.totals)
        assert (other.diagnoses, other.subnets) == (usual.diagnoses, usual.subnets)
    counts = [len(capture.flows) for capture in others]
    assert counts == sorted(set(counts), reverse=True)


@pytest.mark.parametrize("interval", INTERVALS)
def test_frames_are_no_rtt_at_any_interval(read, interval):
    quic = Quic().handshake(0.04, 0.02)
    for n in range(450):
        for k, size in enumerate([1200] * 7 + [650]):
            quic.send(0.2 + n / 30 + k / 5000, 1, quic.short(1, size))
    rtts = {flow.rtt_ms for flow in read(sent_by(SERVER, quic.packets), interval=interval).flows}
    assert all(rtt == pytest.approx(60, rel=0.2) for rtt in rtts - {None}) and rtts


def test_a_record_covers_its_own_interval(read):
    connection = Connection(clock=0).handshake().bulk(49)
    connection.bulk(25, far=0.07, start=2, seq=490_001)
    first, second = from_client(read(connection.packets, interval=2).flows)[:2]
    assert (first.rtt_ms, second.rtt_ms) == pytest.approx((40, 80), rel=0.03)
    (whole,) = from_client(read(connection.packets, interval=60).flows)
    assert 55 < whole.rtt_ms < 65


@pytest.mark.parametrize("interval", [0.5, 86_400])
def test_times_stay_right_after_a_long_gap(read, interval):
    later = Connection(port=1).handshake(start=10**7).bulk(2, start=10**7 + 0.04)
    capture = read(Connection().handshake().bulk(2).packets + later.packets, interval=interval)
    first, second = (summary.start for summary in from_client(capture.summaries))
    assert second - first == pytest.approx(10**7)


def test_a_record_says_how_old_its_evidence_is(read):
    connection = Connection(clock=0).handshake().bulk(20).client(5.5, 200_001)
    fresh, held = from_client(read(connection.packets).flows)
    assert (fresh.evidence_age_s, held.evidence_age_s) == pytest.approx((0.17, 4.67), abs=0.05)
    opened = Connection().handshake().client(2.5, 1).client(7.5, 1)
    ages = [flow.evidence_age_s for flow in read(sent_by(CLIENT, opened.packets)).flows]
    assert ages == pytest.approx([0.96, 2.96, 7.46], abs=0.01)
    (unknown,) = read(Connection().bulk(1, window=4, acks=False).packets).flows
    assert unknown.evidence_age_s is None
