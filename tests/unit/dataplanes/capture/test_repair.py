"""Bad timestamps, and what `--repair` makes of them."""

import pytest

from flowrtt.records import Repairs
from support.captures import pcap
from support.commands import flowrtt
from support.tcp import Connection, from_client

GOOD = Connection(clock=0).handshake().bulk(100).packets


def moved(chosen, seconds):
    return [(time + seconds * chosen(n, data), data) for n, (time, data) in enumerate(GOOD)]


def is_ack(_, data):
    return data[34:36] == b"\0\x50"


DAMAGE = {
    "none": (GOOD, Repairs()),
    "wild": (moved(lambda n, _: n in (500, 501, 900), 5000), Repairs(wild_interpolated=3)),
    "wild at the end": (moved(lambda n, _: n == len(GOOD) - 1, 1e8), Repairs(wild_interpolated=1)),
    "repeated": (GOOD[:900] + GOOD[100:300] + GOOD[900:], Repairs(repeats_dropped=200)),
    "out of order": (
        GOOD[:500] + GOOD[700:900] + GOOD[500:700] + GOOD[900:],
        Repairs(reordered=200),
    ),
    "acks early": (sorted(moved(is_ack, -1)), Repairs(flows_shifted=1)),
    "acks late": (sorted(moved(is_ack, 1)), Repairs(flows_shifted=1)),
}


@pytest.mark.parametrize("name", DAMAGE)
def test_bad_timestamps_are_repaired_and_reported(read, name):
    packets, repairs = DAMAGE[name]
    capture = read(pcap(packets), repair=True)
    (flow,) = from_client(capture.summaries)
    assert (flow.data_packets, flow.handshake_rtt_ms) == (1000, 40)
    assert flow.p95_rtt_ms == pytest.approx(40, abs=0.01)
    assert capture.stats.repairs == repairs


def test_a_long_wild_stretch_is_dropped_and_a_long_pause_is_not(read):
    wild = read(pcap(moved(lambda n, _: 500 <= n < 700, 5000)), repair=True).stats
    assert (wild.repairs.wild_dropped, wild.skipped["bad_record"]) == (200, 200)
    assert read(pcap(moved(lambda n, _: n > 1000, 200)), repair=True).stats.repairs == Repairs()
    assert "--repair" in flowrtt("read", "-", input=pcap(DAMAGE["wild"][0])).stderr
    assert (
        "3 wild interpolated"
        in flowrtt("read", "-", "--repair", input=pcap(DAMAGE["wild"][0])).stderr
    )
