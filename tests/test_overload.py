"""More one-way flows than the controller has room for."""

import time
from collections import Counter

import numpy as np

import flowrtt
from flowrtt.collector.rows import Report
from flowrtt.common.structs import dtype
from flowrtt.export import latest
from flowrtt.one_way import flows as one_way
from flowrtt.settings import Settings
from flowrtt_lab.bench.scale import inject_in_time
from flowrtt_lab.monitor import Monitor
from flowrtt_lab.synthetic import Flows
from flowrtt_lab.topology import NEAR
from support.tcp import Connection


def test_the_smallest_flows_are_shed(read, monkeypatch, caplog):
    monkeypatch.setattr(one_way, "_FEWEST_ESTIMATORS", 4)
    flows = [Connection(n).bulk(40, 0.05, 0.05, window=5 * n, acks=False) for n in (3, 1, 5, 2, 4)]
    capture = read([p for flow in flows for p in flow.packets], max_flows=16, elephant_packets=1)
    assert {flow.src_port for flow in capture.flows[-5:] if flow.rtt_ms} == {2, 3, 4, 5}
    assert capture.stats.flows_shed == 1
    assert "only the 4 largest" in caplog.text


def test_it_says_so_and_keeps_answering(veth, tmp_path):
    packets, api = (
        Flows(3000, two_way=False, window=3).between(0, 3_500_000),
        f"unix:{tmp_path}/api",
    )
    options = "-i", NEAR, "--attach", "tc", "--api", api, "--elephant-packets", "1"
    with Monitor(veth.router, *options) as monitor, flowrtt.Client(api) as client:
        inject_in_time(veth.senders, packets, time.monotonic())
        assert len(client.flows()) > 2000
        assert client.stats().flows_shed > 1000
    assert any("too many one-way flows" in message for message in monitor.messages)
    assert max(Counter(f["time"] for f in monitor.of_type("flow") if f["rtt_ms"]).values()) < 1500


def test_past_its_room_the_api_keeps_only_elephants(monkeypatch):
    monkeypatch.setattr(latest, "_USUAL_ROWS", 40)
    posted = latest.LatestResults(Settings(max_flows=16))
    rows = np.zeros(40, dtype("flow_row"))
    rows["elephant"][::2] = 1
    for last in (False, False, False, True):
        posted.post(Report(1, rows.tobytes(), b"", last, 0, {}))
    kept = Counter(flow.flow_class for flow in posted.last_interval()[1].flows())
    assert (kept, posted.rows_dropped) == ({"mouse": 20, "elephant": 60}, 80)
