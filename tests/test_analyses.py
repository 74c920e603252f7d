"""Orientation, bad timestamps and flight statistics."""

import random

import numpy as np
import pytest

from flowrtt.diagnosis import flight_statistics as stats
from flowrtt.records import Repairs
from support.arrivals import flights
from support.captures import pcap
from support.commands import assert_refused, flowrtt, records
from support.tcp import Connection, frame, from_client


@pytest.fixture(scope="module")
def link(tmp_path_factory):
    """155 Mb/s each way, with 1,000 local hosts and 4,000 remote. Many pairs talk to nobody else.

    Addresses say nothing about sides, and some hosts' TTLs mislead.
    """
    dice = random.Random(1)
    addresses = [f"198.18.{n // 256}.{n % 256}" for n in dice.sample(range(65536), 5000)]
    hops = [dice.randint(1, 6) if n < 1000 else dice.randint(4, 22) for n in range(5000)]
    ttls = [dice.choice([64, 128, 128, 60]) - hop for hop in hops]
    pairs = [(n, 1000 + n) for n in range(400)] + [
        (dice.randrange(400, 1000), n) for n in range(1400, 5000)
    ]
    pairs += [(dice.randrange(400, 1000), dice.randrange(1400, 1800)) for _ in range(600)]
    pairs += [(dice.randrange(400, 1000), dice.randrange(400, 1000)) for _ in range(5)]  # spoofed
    wanted = []
    for pair in pairs:
        sender, receiver = dice.sample(pair, 2)
        for _ in range(min(200, int(dice.paretovariate(1.2)))):
            time = dice.uniform(0, 6)
            wanted += [(time, sender, receiver, 1460)] * 4 + [(time + 0.02, receiver, sender, 0)]
    free_at, packets = [0, 0], []
    for time, src, dst, length in sorted(wanted):
        start = max(time, free_at[src < 1000])
        free_at[src < 1000] = start + (length + 40) * 8 / 155e6
        packets.append(
            (start, frame(addresses[src], addresses[dst], (1, 2), 1, 1, "A", length, ttl=ttls[src]))
        )
    path = tmp_path_factory.mktemp("link") / "link.pcap"
    path.write_bytes(pcap(sorted(packets), snap=54))
    return path, {address: "local" if n < 1000 else "remote" for n, address in enumerate(addresses)}


def shares_right(link, *options):
    hosts = records(flowrtt("orient", link[0], "--format", "jsonl", *options).stdout, "host")
    right = [host for host in hosts if host["side"] == link[1][host["address"]]]
    return len(right) / len(hosts), sum(h["bytes_sent"] for h in right) / sum(
        h["bytes_sent"] for h in hosts
    )


def test_orientation_is_best_combined(link):
    combined, bootstrap, overlap = (
        shares_right(link, "--algorithm", a) for a in ("combined", "bootstrap", "overlap")
    )
    print("hosts and bytes labelled rightly:", combined, bootstrap, overlap)
    assert combined[0] >= 0.9 and combined[1] >= 0.98
    assert 0.5 < bootstrap[0] < combined[0] and 0.5 < overlap[0] < combined[0]


def test_local_prefixes_override_it():
    capture = pcap(Connection().bulk(1).packets)
    table = flowrtt("orient", "-", "--local", "198.51.100.0/24", input=capture).stdout
    assert [line.split()[::3] for line in table.splitlines()[1:]] == [
        ["remote", "192.0.2.1"],
        ["local", "198.51.100.1"],
    ]
    assert_refused(flowrtt("orient", "-", "--local", "home", input=capture), "not a prefix")
    assert len(flowrtt("orient", "-", input=pcap([])).stdout.splitlines()) == 1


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


def sawtooth(cuts):
    """A window that grows by one in each flight of 100 ms, and halves after a drop."""
    times, drops, window = [], [], 10
    for n in range(600):
        times += [n / 10 + k / 2000 for k in range(window)]
        drops += [n / 10] * (is_cut := cuts(window))
        window = max(4, window // 2) if is_cut else window + 1
    return stats.flight_statistics(
        np.array(times), np.full(len(times), 1000.0), np.array(drops), 0.095
    )


def test_a_regular_sawtooth_can_be_predicted_and_a_random_one_cannot():
    regular = sawtooth(lambda window: window == 40)
    assert min(regular.size_skill_over_mean, regular.size_skill_over_last) > 0.8
    # The best line through a ramp of 21 flights, of which the 17th to 19th foretell the drop.
    best = np.corrcoef(np.arange(21), np.isin(np.arange(21), (16, 17, 18)))[0, 1]
    assert regular.drop_correlation_tested == pytest.approx(best, abs=0.04)
    assert regular.drop_skill == pytest.approx(best**2, abs=0.04)
    assert (regular.rtt_variation, regular.window_use) == pytest.approx((0, 0.75), abs=0.02)
    dice = random.Random(1)
    assert sawtooth(lambda _: dice.random() < 0.05).drop_skill < 0.1


def test_the_eight_statistics():
    times = np.array([0, 0.001, 0.002, 0.012, 0.1])
    (row,) = stats.congestion_statistics(times, np.full(5, 100.0), [0, 4])
    entropy, likelihood = np.log2(3) - 2 / 3, (2 * np.log(2 / 4) + np.log(1 / 4)) / 3
    assert row == pytest.approx([400, 0.1, 0.12, -8 / 3, -3, np.sqrt(2) / 3, entropy, likelihood])


def test_too_few_flights_give_no_statistics():
    times = flights(0.1, 20, 2)
    assert stats.flight_statistics(times, np.ones(len(times)), np.empty(0), 0.095) is None
