"""The emulator does what the scenario says."""

import json
from statistics import median

import numpy as np
import pytest

from flowrtt.capture import analyse
from flowrtt.settings import Settings
from flowrtt_lab.emulator import DELIVERED, LOST, QUEUE_FULL
from flowrtt_lab.rates import Rates
from flowrtt_lab.recording import part, read_truth, record
from flowrtt_lab.scenario import Link, Scenario, Sender
from flowrtt_lab.topology import Testbed
from support.live import side_by_side

REPLAYED = Rates(((0, 6), (0.3, 0), (0.5, 2)), period_s=0.8)


def far_log(link, mbps):
    with Testbed(Scenario((Sender("udp", mbps=mbps),), far=link, seconds=2)) as testbed:
        with testbed.start_traffic() as traffic:
            traffic.wait()
        log = testbed.emulator.from_beginning(testbed.emulator.finish())
    return log[log["link"] == 1]


@pytest.fixture(scope="module")
def overloaded(kernel):
    links = {
        "constant": Link(mbps=5, queue_ms=20),
        "replayed": Link(mbps=3, queue_ms=400, rates=REPLAYED),
    }
    return side_by_side(lambda name: far_log(links[name], mbps=10), links)


def test_rate_and_queue(overloaded):
    log = overloaded["constant"].result()
    passed = log[log["fate"] == DELIVERED]
    busy_s = np.ptp(passed["time_ns"] + passed["queue_ns"]) / 1e9
    assert 4.5e6 < (len(passed) - 1) * 1442 * 8 / busy_s <= 5.001e6
    assert 15e6 < passed["queue_ns"].max() <= 20e6
    assert set(log["fate"]) == {DELIVERED, QUEUE_FULL}


def test_a_replayed_rate_repeats_and_stalls_with_a_buffer_of_fixed_size(overloaded):
    rates, log = REPLAYED, overloaded["replayed"].result()
    passed = log[(log["fate"] == DELIVERED) & (log["time_ns"] > 0.25e9)]
    # While the queue is not empty, each packet leaves once the link has had time for its bits.
    left_s = passed["due_ns"] / 1e9
    assert left_s[-1] > 2 * rates.period_s
    packets_worth = np.diff(rates.megabits_by(left_s)) / (8e-6 * 1442)
    # A few gaps also hold one of IPv6's own messages, which are not logged.
    assert np.percentile(packets_worth, [0, 98]) == pytest.approx(1, rel=0.001)
    assert packets_worth.max() < 1.5
    ahead = rates.megabits_by(left_s) - rates.megabits_by(passed["time_ns"] / 1e9)
    assert ahead.max() == pytest.approx(3 * 0.4, abs=8e-6 * 1442 + 1e-4)


@pytest.mark.parametrize("burst", [1, 4])
def test_the_seed_decides_which_packets_are_lost(kernel, burst):
    runs = side_by_side(lambda _: far_log(Link(loss=0.1, loss_burst=burst), mbps=20), "ab")
    lost, again = (run.result()["fate"][:2000] == LOST for run in runs.values())
    assert np.array_equal(lost, again)
    assert lost.mean() == pytest.approx(0.1, rel=0.3)
    assert lost.sum() / np.sum(lost[1:] & ~lost[:-1]) == pytest.approx(burst, rel=0.3)


def test_a_recording_has_delays_route_changes_and_drops(kernel, tmp_path):
    flow = Sender(rcvbuf=16384, far_extra_ms=((0, 10), (1.5, 70)))
    near = Link(20, jitter_ms=4, reorder=0.02, reorder_ms=3)
    record(Scenario((flow,), near, Link(20, loss=0.02), seconds=4), tmp_path / "a")
    truth = read_truth(tmp_path / "a")
    assert 46 <= truth[-1].min_rtt_us / 1000 < 55
    assert 100 < median(t.srtt_us for t in truth[-15:]) / 1000 < 150
    (described,) = json.loads(part(tmp_path / "a", ".json").read_text())["flows"]
    assert described["dropped_near"] == 0 < described["dropped_far"]
    assert analyse(part(tmp_path / "a", ".pcap.gz"), Settings()).stats.tcp_packets > 200
