"""Loss and queueing on each side."""

import random

import pytest

from support import commands
from support.captures import pcap
from support.tcp import MSS, Connection, from_client


def seq(n):
    return 1 + n * MSS


def sent(numbers, clock=None):
    """These segments, 1 ms apart, after a first that has been acknowledged."""
    connection = (
        Connection(clock=clock)
        .handshake()
        .client(0.05, seq(0), length=MSS)
        .server(0.08, seq(1), echo=0.05)
    )
    for n in numbers:
        connection.client(0.1 + n / 1000, seq(n), length=MSS)
    return connection


def figures(read, connection):
    (flow,) = from_client(read(connection.packets, loss=True).summaries)
    return flow.lost_near, flow.lost_far_min, flow.lost_far, flow.lost_far_max


def test_a_loss_behind_the_observer_is_certain(read):
    connection = sent([1, 2, 3]).server(0.132, seq(1)).server(0.133, seq(1))
    connection.client(0.15, seq(1), length=MSS).server(0.18, seq(4))
    assert figures(read, connection) == (0, 1, 1, 1)


def test_a_hole_that_is_filled_later_is_a_loss_before_it(read):
    connection = (
        sent([2, 3]).server(0.132, seq(1)).client(0.15, seq(1), length=MSS).server(0.18, seq(4))
    )
    assert figures(read, connection) == (1, 0, 0, 0)


@pytest.mark.parametrize("clock", [None, 0])
def test_reordering_and_what_the_capture_missed_are_no_loss(read, clock):
    assert figures(read, sent([1, 3], clock).server(0.14, seq(4), echo=0.101)) == (0, 0, 0, 0)
    connection = sent([1, 2, 3], clock).server(0.14, seq(4), echo=0.101)
    connection.packets[-4] = 0.1025, connection.packets[-4][1]
    assert figures(read, connection) == (0, 0, 0, 0)


def test_stretched_acks_are_no_loss_and_what_is_unresolved_may_be(read):
    assert figures(read, sent(range(1, 21)).server(0.15, seq(21))) == (0, 0, 0, 0)
    assert figures(read, sent(range(1, 21)).server(0.15, seq(18))) == (0, 0, 0, 3)


def test_a_timeout_is_in_doubt_until_a_dsack_or_an_echo_says_otherwise(read):
    def timeout(clock=None):
        return sent([1], clock).client(0.4, seq(1), length=MSS).server(0.45, seq(2), echo=0.101)

    assert figures(read, timeout()) == (0, 0, 1, 1)
    assert figures(read, timeout().server(0.46, seq(2), sack=(seq(1), seq(2)))) == (0, 0, 0, 0)
    assert figures(read, timeout(clock=0)) == (0, 0, 0, 1)


def test_a_needless_tail_probe_whose_dsack_never_comes(read):
    connection = sent([1, 2], 0).client(0.2, seq(2), length=MSS).client(0.4, seq(1), length=MSS)
    connection.server(0.45, seq(2), echo=0.101).server(
        0.46, seq(3), sack=(seq(1), seq(2)), echo=0.2
    )
    assert figures(read, connection)[2] == 0


def test_one_direction_gives_no_bounds(read):
    connection = Connection().bulk(1, acks=False).client(0.2, seq(3), length=MSS)
    assert figures(read, connection) == (0, None, 1, None)


@pytest.mark.parametrize("seed", range(30))
def test_the_bounds_hold_for_any_receiver_and_sender(read, seed):
    """Data and ACKs are lost at random, ACKs are stretched, and anything may be sent again."""
    dice, connection = random.Random(seed), Connection(isns=(2**32 - 50_000, 0)).handshake()
    received, expected, lost, highest = set(), 0, 0, 0
    for tick in range(600):
        time, again = 0.1 + tick / 1000, highest and dice.random() < 0.15
        n = (
            dice.choice([min(expected, highest - 1), dice.randrange(max(0, highest - 9), highest)])
            if again
            else highest
        )
        highest = max(highest, n + 1)
        connection.client(time, seq(n), length=MSS)
        if dice.random() < 0.04:
            lost += 1
            continue
        received.add(n)
        while expected in received:
            expected += 1
        if dice.random() < (0.3, 0.6, 0.95)[seed % 3]:
            connection.server(time + 0.0105, seq(expected))
    _, least, best, most = figures(read, connection)
    assert 0 < least <= lost <= most
    assert least <= best <= most


def test_the_antma_method_times_the_far_leg(read):
    flows = from_client(
        read(Connection(clock=0).handshake().bulk(60).packets, method="antma").flows
    )
    assert {(f.method, f.far_ms, f.rtt_ms, f.jitter_ms) for f in flows} == {("antma", 30, 40, 0)}


def test_only_the_chosen_flows_are_analysed(read):
    packets = (
        Connection(1).bulk(1).packets
        + Connection(2, hosts=("2001:db8::1", "2001:db8::2")).bulk(1).packets
    )
    for choice, ports in (
        ({"loss_port": 2}, [2]),
        ({"loss_prefix": "198.51.100.0/24"}, [1]),
        ({}, []),
    ):
        assert [flow.src_port for flow in read(packets, **choice).diagnoses] == ports


def test_the_table_shows_flows_and_subnets():
    output = commands.flowrtt("read", "-", "--loss", input=pcap(sent([1]).packets)).stdout
    assert output.splitlines()[1].split()[2:6] == ["0", "0", "0..1", "none"]
    assert "198.51.100.0/24" in output.splitlines()[4]
