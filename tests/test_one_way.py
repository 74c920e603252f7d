"""One-way estimates from end to end."""

import gzip
import io
from dataclasses import replace

import numpy as np
import pytest
from scapy.utils import RawPcapReader

import flowrtt
from flowrtt_lab import accuracy
from flowrtt_lab.accuracy.scoring import score, viewed
from flowrtt_lab.demo import RECORDING
from flowrtt_lab.monitor import Monitor
from flowrtt_lab.recording import part
from flowrtt_lab.scenario import Link, Scenario, Sender, extra
from flowrtt_lab.topology import NEAR, Testbed


@pytest.mark.parametrize("method", ["auto", "lomb", "clustering", "clustering-batch", "frequency"])
def test_estimates_use_no_later_packets(read, method):
    data = gzip.decompress(part(RECORDING, ".pcap.gz").read_bytes())
    whole = read(data, method=method).flows
    count = len(list(RawPcapReader(io.BytesIO(data))))
    cut = read(data[: len(data) // 2], method=method)
    assert 0 < cut.stats.packets < count
    earlier = [flow for flow in cut.flows if flow.time < cut.flows[-1].time]
    assert earlier == whole[: len(earlier)]
    assert any(flow.rtt_ms for flow in earlier if flow.dst_port == 5004)


def test_live_and_read_agree(kernel, tmp_path):
    flows = (
        Sender(rcvbuf=32768, one_way=True),
        Sender("reno", one_way=True, near_extra_ms=extra(40)),
    )
    scenario = Scenario(flows, Link(20), Link(30, mbps=30, loss=0.005), seconds=10)
    with (
        Testbed(scenario, tmp_path / "capture") as testbed,
        Monitor(testbed.router, "-i", NEAR) as monitor,
        testbed.start_traffic() as traffic,
    ):
        traffic.wait()
        monitor.stop()
    from_file = [flow.as_dict() for flow in flowrtt.read(tmp_path / "capture").flows]
    for port in (5001, 5002):
        live, offline = (
            [f["rtt_ms"] for f in records if f["dst_port"] == port and f["method"] == "tracker"]
            for records in (monitor.of_type("flow"), from_file)
        )
        assert len(live) > 3
        assert np.median(live) == pytest.approx(np.median(offline), rel=0.05)


def test_the_scorer_tells_right_from_wrong_and_silent():
    with viewed(RECORDING, "two-way") as capture:
        flows = flowrtt.read(capture).flows
    assert score(RECORDING, flows).percentages() == [100, 100, 0, 0]
    doubled = [replace(flow, rtt_ms=2 * flow.rtt_ms) for flow in flows if flow.rtt_ms]
    assert score(RECORDING, doubled).percentages() == [0, 0, 100, 0]
    assert score(RECORDING, []).percentages() == [0, 0, 0, 100]


def test_the_accuracy_command_prints_its_table(tmp_path, capsys):
    for suffix in (".pcap.gz", ".truth.csv.gz"):
        part(tmp_path / "a", suffix).symlink_to(part(RECORDING, suffix))
    (tmp_path / "a.json").write_text('{"group": "bursty", "sender": "192.0.2.2"}')
    accuracy.score_all(tmp_path, tmp_path / "cdf.png")
    table = capsys.readouterr().out
    assert "| mid-flow | auto | 100/100/0 | 100/100/0 |" in table
    assert "| mid-flow | auto without rhythm | 0/0/0 |" in table
    assert (tmp_path / "cdf.png").read_bytes().startswith(b"\x89PNG")
