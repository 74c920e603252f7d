"""The emulator does what the scenario says, and a scenario's mistakes are named."""

import json
from statistics import median

import numpy as np
import pytest

from flowrtt.capture import analyse
from flowrtt.errors import FlowrttError
from flowrtt.settings import Settings
from flowrtt_lab import bench
from flowrtt_lab.emulator import DELIVERED, LOST, QUEUE_FULL
from flowrtt_lab.recording import part, read_truth, record
from flowrtt_lab.scenario import Link, Scenario, Sender, load_scenario
from flowrtt_lab.topology import Testbed


def far_log(link, mbps):
    with Testbed(Scenario((Sender("udp", mbps=mbps),), far=link, seconds=2)) as testbed:
        with testbed.start_traffic() as traffic:
            traffic.wait()
        log = testbed.emulator.finish()
    return log[log["link"] == 1]


def test_rate_and_queue(kernel):
    log = far_log(Link(mbps=5, queue_ms=20), mbps=10)
    passed = log[log["fate"] == DELIVERED]
    busy_s = np.ptp(passed["time_ns"] + passed["queue_ns"]) / 1e9
    assert 4.5e6 < (len(passed) - 1) * 1442 * 8 / busy_s <= 5.001e6
    assert 15e6 < passed["queue_ns"].max() <= 20e6
    assert set(log["fate"]) == {DELIVERED, QUEUE_FULL}


@pytest.mark.parametrize("burst", [1, 4])
def test_loss(kernel, burst):
    lost = far_log(Link(loss=0.1, loss_burst=burst), mbps=30)["fate"] == LOST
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


SCENARIO = 'seconds = 5\nfar = { rtt_ms = 20 }  # café\n[[flows]]\ncc = "reno"\nfar_extra_ms = 7\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_scenario_however_it_was_saved(tmp_path, encoding):
    (tmp_path / "s").write_bytes(SCENARIO.replace("\n", "\r\n").encode(encoding))
    expected = Scenario((Sender("reno", 5001, far_extra_ms=((0, 7),)),), far=Link(20), seconds=5)
    assert load_scenario(tmp_path / "s") == expected


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("rtt_ms", "rtt", "unknown key 'far.rtt'; did you mean 'far.rtt_ms'"),
        ("20", "-1", "far.rtt_ms must be a number from 0"),
        ("= 5", '= "5"', "seconds must be a number"),
        ("= 7", "= [1]", r"flows\[0\].far_extra_ms must be milliseconds"),
        ('"reno"', "3", r"flows\[0\].cc must be text"),
        ("[[flows]]", "[flows]", "needs from 1 to"),
        ("= 5", "5", "not valid TOML.*line 1"),
    ],
)
def test_a_mistake_is_named(tmp_path, old, new, message):
    (tmp_path / "s").write_text(SCENARIO.replace(old, new))
    with pytest.raises(FlowrttError, match=message):
        load_scenario(tmp_path / "s")


def test_the_benchmark_does_not_take_the_other_pping_for_epping(tmp_path, monkeypatch):
    program = tmp_path / "pping"
    monkeypatch.setenv("PATH", str(tmp_path))
    for usage, expected in (("--sumInt", None), ("--cleanup-interval", str(program))):
        program.write_text(f"#!/bin/sh\necho {usage}\n")
        program.chmod(0o755)
        assert bench._epping(None) == expected
