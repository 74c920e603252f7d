"""Checks on a run in the testbed."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from statistics import fmean

import pytest

from flowrtt_lab.scenario import Link, Scenario, Sender, extra
from flowrtt_lab.traffic import Traffic
from support.commands import eventually

# A busy home takes a third of a core. With more homes, the controllers on a machine with two cores
# would wait for the processor, and miss steps.
HOMES_AT_ONCE = 3


def side_by_side(run, names, at_once=None):
    """A future of `run(name)` for each. Emulated links mostly wait, so runs can share the time."""
    with ThreadPoolExecutor(at_once or len(names)) as pool:
        return {name: pool.submit(run, name) for name in names}


def steady_flows(seconds=4, **changes):
    """Two window-limited flows, of about 60 and 120 ms."""
    flows = Sender(rcvbuf=32768), Sender(rcvbuf=32768, near_extra_ms=extra(60))
    return Scenario(flows, Link(20, mbps=100), Link(40, mbps=50), seconds, **changes)


def assert_rtts_match(records, traffic, scenario, skip_s=1, interval_s=1):
    """Each flow's mean is within 10% of its sender's, over the very same intervals."""
    assert scenario.flows
    for flow in scenario.flows:
        truth = [t for t in traffic.truth if t.dst_port == flow.port]
        said, true = [], []
        for record in records:
            if record["type"] != "flow" or record["dst_port"] != flow.port or not record["rtt_ms"]:
                continue
            start, end = record["time"] - interval_s, record["time"]
            if traffic.start_time + skip_s - interval_s / 2 < start and end <= truth[-1].time:
                said.append(record["rtt_ms"])
                true.append(fmean(t.srtt_us for t in truth if start <= t.time <= end) / 1000)
        assert said, f"no RTT for {flow}"
        assert fmean(said) == pytest.approx(fmean(true), rel=0.1), (flow, said, true)


def transfer(testbed, size=300_000):
    """Sends that much from the sender to the receiver, and returns when it has all arrived."""
    scenario = replace(
        testbed.scenario, flows=(Sender(burst_bytes=size, every_s=99, reconnect=True),), seconds=60
    )
    with Traffic(scenario, testbed.senders, testbed.receivers) as traffic:
        eventually(lambda: traffic.transfers, 60)


def assert_measured(monitor, size=300_000, times=1):
    """Stops the monitor, which must have seen and timed that many transfers."""
    monitor.stop()
    summaries = [s for s in monitor.of_type("summary") if s["data_bytes"] >= size]
    assert len(summaries) == times
    assert all(s["median_rtt_ms"] and s["handshake_rtt_ms"] for s in summaries)
    return summaries
