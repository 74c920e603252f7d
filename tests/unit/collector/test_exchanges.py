"""Chatty QUIC without the spin bit, seen in both directions. The legs are 10 and 30 ms."""

import random

import pytest

from support.quic import Quic
from support.tcp import CLIENT


def chat(
    ack_delay_s=0.0,
    later_far=0.03,
    requests=30,
    handshake=(0.01, 0.03),
    request_bytes=(80, 900),
    think_s=(0.01, 0.3),
):
    """Each request is acknowledged, and answered after the server has had a think."""
    quic, dice, time = Quic().handshake(near=handshake[0], far=handshake[1]), random.Random(1), 0.0
    for n in range(requests):
        time, far = time + dice.uniform(0.6, 2), later_far if n >= 10 else 0.03
        quic.send(time, 0, quic.short(0, dice.randint(*request_bytes)))
        quic.send(time + far + dice.uniform(0, ack_delay_s), 1, quic.short(1, 33))
        reply = time + far + ack_delay_s + dice.uniform(*think_s)
        for k in range(dice.randint(1, 4)):
            quic.send(reply + k / 1e4, 1, quic.short(1, dice.randint(100, 1200)))
        quic.send(reply + 0.01, 0, quic.short(0, 33))
    return quic


def of_client(records):
    return [record for record in records if record.src == CLIENT]


@pytest.mark.parametrize("ack_delay_s", [0, 0.025])
def test_it_gets_a_median_whatever_the_ack_delay(read, ack_delay_s):
    capture = read(chat(ack_delay_s).packets)
    assert [s.median_rtt_ms for s in capture.summaries] == pytest.approx([40, 40], rel=0.05)
    last = of_client(capture.flows)[-1]
    assert (last.near_ms, last.far_ms, last.method) == (10, pytest.approx(30, 0.05), "exchange")


@pytest.mark.parametrize("handshake", [(0.01, 0.12), (0.045, 0.03), (0.03, 0.09)])
def test_it_corrects_a_slow_handshake(read, handshake):
    capture = read(chat(handshake=handshake).packets)
    assert [s.median_rtt_ms for s in capture.summaries] == pytest.approx([40, 40], rel=0.05)


@pytest.mark.parametrize("request_bytes", [(80, 900), (48, 48)])
def test_every_later_second_is_right_after_a_slow_handshake(read, request_bytes):
    quic = chat(handshake=(0.045, 0.07), request_bytes=request_bytes, think_s=(0.08, 0.1))
    rtts = [flow.rtt_ms for flow in of_client(read(quic.packets).flows)[-15:]]
    assert rtts == pytest.approx([40] * 15, rel=0.05)


def test_a_spin_bit_that_waits_for_the_servers_think_time_does_not_keep_a_slow_handshake(read):
    quic = Quic().handshake(near=0.06, far=0.07)
    for n in range(1, 40):
        spin, reply = n % 2, n + (0.07 if n % 8 == 0 else 0.2)
        quic.send(n, 0, quic.short(0, 200, spin)).send(n + 0.03, 1, quic.short(1, 33, spin))
        for k in range(9):
            quic.send(reply + k / 1e4, 1, quic.short(1, 1200, spin))
        quic.send(reply + 0.01, 0, quic.short(0, 33, 1 - spin))
    rtts = [flow.rtt_ms for flow in of_client(read(quic.packets).flows)[-15:]]
    assert rtts == pytest.approx([40] * 15, rel=0.05)


def test_the_ack_of_a_small_frame_is_not_taken_for_that_of_the_response(read):
    quic = Quic().handshake(near=0.02, far=0.03)
    for second in range(1, 30):
        quic.send(second, 0, quic.short(0, 200)).send(second + 0.03, 1, quic.short(1, 35))
        quic.send(second + 0.048, 1, quic.short(1, 900))
        quic.send(second + 0.05, 0, quic.short(0, 33)).send(second + 0.068, 0, quic.short(0, 33))
    medians = [summary.median_rtt_ms for summary in read(quic.packets).summaries]
    assert medians == pytest.approx([50, 50], abs=0.1)


def test_one_datagram_that_crosses_a_request_does_not_lower_the_rtt(read):
    quic = chat(requests=8)
    quic.send(20, 0, quic.short(0, 200)).send(20.002, 1, quic.short(1, 90))
    quic.send(21, 0, quic.short(0, 200)).send(21.03, 1, quic.short(1, 33))
    flows = of_client(read(quic.packets).flows)
    assert {flow.rtt_ms for flow in flows if flow.method == "exchange"} == {40}


def test_it_follows_a_longer_path(read):
    assert of_client(read(chat(later_far=0.12).packets).flows)[-1].rtt_ms == pytest.approx(
        130, 0.05
    )


def test_a_datagram_that_nobody_answers_is_no_sample(read):
    quic = chat(requests=8)
    for second in range(20, 40):
        quic.send(second, 0, quic.short(0, 33)).send(second + 0.1, 1, quic.short(1, 33))
        quic.send(second + 0.3, 0, quic.short(0, 200)).send(second + 0.7, 1, quic.short(1, 33))
    flows = of_client(read(quic.packets).flows)
    assert {flow.rtt_ms for flow in flows if flow.method == "exchange"} == {40}
    assert flows[-1].method != "exchange"


def test_a_few_requests_do_not_speak_for_a_bulk_transfer(read):
    quic = chat(requests=8)
    for n in range(5000):
        quic.send(20 + n / 1000, 1, quic.short(1, 1200))
    capture = read(quic.packets)
    assert "exchange" in {flow.method for flow in capture.flows}
    assert "exchange" not in {flow.method for flow in capture.flows[-4:]}
    assert [summary.median_rtt_ms for summary in capture.summaries] == [None, None]
