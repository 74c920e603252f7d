"""What the tracker makes of QUIC that does not spin. The RTT is 20 + 40 ms."""

import random
from math import exp

import pytest

from flowrtt._native import lib
from flowrtt.capture import analysing
from flowrtt.one_way.tracker.slots import SLOT_KINDS
from flowrtt.one_way.tracker.tracker import Tracker
from flowrtt.settings import Settings
from support.captures import pcap
from support.quic import Quic
from support.tcp import CLIENT, SERVER, sent_by


class Reader(Tracker):
    def _decide(self, reading):
        self.latest_ms = {
            kind.source: 1000 * exp(reading.candidates[slot].log_rtt)
            for slot, kind in enumerate(SLOT_KINDS[reading.is_quic])
            if kind.recipe == lib.RECIPE_LATEST and reading.filled >> slot & 1
        }
        return super()._decide(reading)


@pytest.fixture
def read(tmp_path):
    def read(packets):
        (tmp_path / "capture").write_bytes(pcap(packets))
        reader = Reader()
        with analysing(tmp_path / "capture", Settings()) as controller:
            controller.one_way.new_estimator = lambda _: reader
            flows = [flow for report in controller.reports() for flow in report.flows()]
        return reader.latest_ms, flows

    return read


def test_a_windows_remainder_comes_again_each_rtt(read):
    quic, dice = Quic(), random.Random(1)
    for n in range(3000):
        size = 1200 if n % 30 else 300 + n // 900 * 70
        quic.send(n * 0.002 + dice.uniform(0, 0.0015), 1, quic.short(1, size))
    latest_ms, flows = read(quic.packets)
    assert latest_ms[lib.SOURCE_REMAINDERS] == pytest.approx(60, rel=0.03)
    assert flows[-2].rtt_ms == pytest.approx(60, rel=0.1)


def test_acks_are_longer_for_an_rtt_after_a_loss(read):
    quic = Quic()
    for n in range(2000):
        quic.send(n * 0.002, 0, quic.short(0, 33 + n % 2 + 3 * (100 <= n % 400 < 130)))
    assert read(quic.packets)[0][lib.SOURCE_LOSSES] == pytest.approx(60, rel=0.05)


def chunks(queue_s=0.0):
    """Each request has an answer at once, and the queue grows by that much during it."""
    quic = Quic().handshake(0.04, 0.02)
    for start in range(1, 9):
        quic.send(start, 0, quic.short(0, 80))
        for n in range(100):
            quic.send(time := start + 0.02 + n * 0.002, 1, quic.short(1, 1200))
            quic.send(time + 0.04 + queue_s * n / 99, 0, quic.short(0, 33))
    return quic.packets


def test_a_bursts_head_and_tail(read):
    latest_ms, _ = read(chunks(queue_s=0.05))
    assert (latest_ms[lib.SOURCE_HEADS], latest_ms[lib.SOURCE_TAILS]) == pytest.approx(
        (60, 85), rel=0.01
    )


def test_both_directions_get_the_connections_rtt(read):
    _, flows = read(chunks())
    rtts = [flow.rtt_ms for flow in flows[-8:]]
    assert {flow.src for flow in flows[-8:]} == {CLIENT, SERVER}
    assert rtts == pytest.approx([60] * 8, rel=0.1)


VIEWS = "both", SERVER, CLIENT
# By frames a second, the fewest records with an RTT in each view. 0 means that none may have one.
# From 24 frames a second, the next frame starts before the RTT is over, so the server never pauses
# for an RTT and only the handshake gives one. The client's ACKs alone show nothing more than that.
# A handshake gives an RTT only until the flow has grown large, which at 60 is in its first second.
ANSWERS = {
    60: (0, 0, 0),
    30: (6, 0, 1),
    24: (8, 0, 1),
    10: (32, 16, 3),
    5: (32, 15, 6),
    2: (30, 15, 15),
}


@pytest.mark.parametrize("view", VIEWS)
@pytest.mark.parametrize("per_second", ANSWERS)
def test_an_applications_period_is_not_reported(read, per_second, view):
    period, fewest = 1 / per_second, ANSWERS[per_second][VIEWS.index(view)]
    quic = Quic().handshake(0.04, 0.02)
    for n in range(round(15 / period)):
        for k, size in enumerate([1200] * 7 + [650]):
            quic.send(time := 0.2 + n * period + k / 5000, 1, quic.short(1, size))
            if k % 2:
                quic.send(time + 0.04, 0, quic.short(0, 33))
    _, flows = read(quic.packets if view == "both" else sent_by(view, quic.packets))
    rtts = [flow.rtt_ms for flow in flows if flow.rtt_ms]
    assert len(flows) >= 15 and rtts == pytest.approx([60] * len(rtts), rel=0.2)
    assert len(rtts) >= fewest and bool(rtts) == bool(fewest)
