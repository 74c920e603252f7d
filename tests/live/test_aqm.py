"""Queue management on real TCP."""

import csv
import json
import signal
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest

import flowrtt
from flowrtt.aqm.policies.rtt_fair import RttFair
from flowrtt.common.units import totals
from flowrtt_lab.emulator import MARKED
from flowrtt_lab.experiment import BUNDLED
from flowrtt_lab.experiment.measures import Packets, measure
from flowrtt_lab.experiment.qdiscs import QDISCS, why_not
from flowrtt_lab.experiment.trial import Trial, run_trial
from flowrtt_lab.monitor import Monitor
from flowrtt_lab.scenario import Link, Scenario, Sender, extra, load_scenario
from flowrtt_lab.topology import FAR, NEAR, Testbed
from support import commands
from support.commands import EXAMPLES, assert_refused, eventually
from support.live import side_by_side

pytestmark = pytest.mark.usefixtures("kernel")
TWO_RTTS = Scenario(
    (Sender(), Sender(near_extra_ms=extra(50))),
    Link(6),
    Link(4, mbps=10, queue_ms=200),
    9,
    ecn=True,
)
MARK_ALL = """
from flowrtt.policy import *
class MarkAll(Policy):
    fail = 0
    def decide(self, link, flows):
        assert not self.fail
        return {flow.id: Verdict(probability=0.5) for flow in flows}
"""


FOUR_RTTS = load_scenario(BUNDLED / "four-rtts.toml")
BLOATED = {
    "ecn": replace(FOUR_RTTS, seconds=24),
    "no ecn": replace(FOUR_RTTS, seconds=24, ecn=False),
    "ipv6": replace(FOUR_RTTS, seconds=24, ipv6=True),
}


@pytest.fixture(scope="module")
def trials(kernel):
    return side_by_side(lambda name: run_trial(BLOATED[name], "rtt-fair"), BLOATED)


@pytest.mark.parametrize("name", BLOATED)
def test_rtt_fair_shares_the_link_equally_and_keeps_its_buffer_nearly_empty(trials, name):
    """Drop-tail gives an index of 0.87 here, and 98 ms."""
    scenario = BLOATED[name]
    figures = measure(scenario, trials[name].result())
    assert figures["Jain"] > 0.98, figures
    assert figures["queue ms"] < RttFair.target_ms, figures
    assert figures["queue p95 ms"] < 12, figures
    assert figures["link use %"] > 85, figures
    assert figures["marks" if scenario.ecn else "drops"] > 5
    assert scenario.ecn or figures["marks"] == 0


def test_without_a_link_rate_it_goes_by_the_qdisc():
    scenario = replace(TWO_RTTS, far=Link(4))
    with Testbed(scenario) as testbed:
        testbed.router.run(f"tc qdisc add dev {FAR} root tbf rate 10mbit burst 5k latency 200ms")
        with Monitor(testbed.router, "-i", FAR, "--aqm", "rtt-fair"), testbed.start_traffic() as t:
            t.wait()
        packets = Packets.of(Trial(testbed.emulator.finish(), []))
    assert np.median(packets.queue_ms[packets.times > 4]) < 10
    assert len(packets.mark_times) > 5
    assert packets.delivered["length"].sum(dtype=int) * 8 / 9 > 5e6


@contextmanager
def marking_all(tmp_path, *options):
    (tmp_path / "all.py").write_text(MARK_ALL)
    api = f"unix:{tmp_path}/api"
    options = "--aqm", str(tmp_path / "all.py"), "--link-rate", "10M", "--api", api, *options
    with (
        Testbed(replace(TWO_RTTS, seconds=60)) as testbed,
        Monitor(testbed.router, "-i", FAR, NEAR, *options) as monitor,
        testbed.start_traffic() as traffic,
        flowrtt.Client(api) as client,
    ):
        eventually(lambda: client.stats().marked > 20)
        yield testbed, monitor, traffic, client


def wait(traffic, seconds):
    traffic.wait(traffic.truth[-1].time - traffic.start_time + seconds)


@pytest.mark.parametrize("fault", [signal.SIGSTOP, signal.SIGKILL])
def test_marking_stops_within_a_second_of_a_stall_or_death(tmp_path, fault):
    with marking_all(tmp_path, "--attach", "tc-filter") as (testbed, monitor, traffic, _):
        monitor.process.send_signal(fault)
        wait(traffic, 2.1)
        log = testbed.emulator.finish()
        monitor.process.send_signal(signal.SIGCONT)
    assert log["time_ns"].max() - log["time_ns"][log["fate"] == MARKED].max() > 1e9


def test_the_flows_signals_add_up_to_the_marks_and_drops(tmp_path):
    with marking_all(tmp_path) as (_, monitor, traffic, client):
        client.set_policy("none")
        wait(traffic, 0.7)
        monitor.stop()
    (stats,) = monitor.of_type("stats")
    signals = sum(flow["signals"] for flow in monitor.of_type("flow"))
    assert signals == stats["marked"] + stats["dropped"]


def test_a_dry_run_changes_nothing(tmp_path):
    with marking_all(tmp_path, "--dry-run") as (testbed, _, _, client):
        assert client.policy().dry_run
        assert "would have been marked" in totals(client.stats())
        fates = testbed.emulator.finish()["fate"]
        assert len(fates) > 100 and MARKED not in fates


def test_the_api_switches_policies_reports_failures_and_loads_no_code(tmp_path):
    with marking_all(tmp_path) as (_, monitor, traffic, client):
        assert client.set_policy(fail=1).parameters == {"fail": 1}
        assert "AssertionError at line 6" in eventually(lambda: client.policy().error)
        wait(traffic, 0.3)
        marked = client.stats().marked
        wait(traffic, 0.7)
        assert client.stats().marked == marked
        assert "is disabled" in monitor.messages[-1]

        status = client.set_policy("pi", target_ms=2)
        assert (status.name, status.parameters["target_ms"], status.error) == ("pi", 2, None)
        eventually(lambda: client.stats().marked > marked)
        (tmp_path / "other.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
        with pytest.raises(flowrtt.FlowrttError, match="no policy"):
            client.set_policy(str(tmp_path / "other.py"))
        assert not (tmp_path / "ran").exists()
        assert client.policy().name == "pi"


SCHEDULER = "-i", FAR, "--aqm", "none", "--link-rate", "10M", "--scheduler"


def test_the_scheduler_gives_mice_and_each_elephant_a_queue():
    mouse = Sender(burst_bytes=5000, every_s=0.2, reconnect=True)
    scenario = replace(TWO_RTTS, flows=(*TWO_RTTS.flows, mouse), seconds=5)
    with Testbed(scenario) as testbed:
        before = testbed.router.run(f"tc qdisc show dev {FAR}")
        with Monitor(testbed.router, *SCHEDULER), testbed.start_traffic() as traffic:
            traffic.wait()
            queues = json.loads(testbed.router.run(f"tc -s -j qdisc show dev {FAR}"))
        assert testbed.router.run(f"tc qdisc show dev {FAR}") == before
        packets = Packets.of(Trial(testbed.emulator.finish(), []))
    assert sum(q["kind"] == "tbf" and q["bytes"] > 1_000_000 for q in queues) == 2
    is_mouse = packets.delivered["port"] == 5003
    assert 3 * np.median(packets.queue_ms[is_mouse]) < np.median(packets.queue_ms[~is_mouse])


def test_the_scheduler_replaces_only_its_own_leftovers(veth):
    with Monitor(veth.router, *SCHEDULER) as killed:
        killed.process.kill()
    with Monitor(veth.router, "-i", FAR):
        assert "htb" not in veth.router.run(f"tc qdisc show dev {FAR}")
    veth.router.run(f"tc qdisc add dev {FAR} root tbf rate 1mbit burst 5k latency 9ms")
    with veth.router.entered():
        assert_refused(commands.flowrtt("run", "--api", "off", *SCHEDULER), "its own tbf qdisc")
    assert "tbf" in veth.router.run(f"tc qdisc show dev {FAR}")


def test_the_scheduler_follows_its_interface_and_its_rate(veth, tmp_path):
    api = f"unix:{tmp_path}/api"
    with Monitor(veth.router, *SCHEDULER, "--api", api) as monitor, flowrtt.Client(api) as client:
        assert "none manages far at 10.0Mbit/s: packets will be changed" in monitor.messages[-2]
        assert client.set_link_rate(20e6).link_rate_bps == 20_000_000
        eventually(lambda: "rate 19700Kbit" in veth.router.run(f"tc class show dev {FAR}"))
        with pytest.raises(flowrtt.FlowrttError, match="from 10k to 400G"):
            client.set_link_rate(0)
        veth.router.run(f"ip link delete {FAR}")
        eventually(lambda: "is gone" in monitor.messages[-1])
        veth.add_veth(FAR)
        eventually(lambda: "rate 19700Kbit" in veth.router.run(f"tc class show dev {FAR}"))


def test_the_policy_follows_a_new_rate(tmp_path):
    api, scenario = f"unix:{tmp_path}/api", replace(TWO_RTTS, seconds=8)
    options = "-i", FAR, "--aqm", "rtt-window", "--link-rate", "10M", "--api", api
    with (
        Testbed(scenario) as testbed,
        Monitor(testbed.router, *options),
        flowrtt.Client(api) as client,
    ):
        with testbed.start_traffic() as traffic:
            traffic.wait(2)
            client.set_link_rate(6e6)
            traffic.wait()
        packets = Packets.of(Trial(testbed.emulator.finish(), []))
    last = packets.delivered[packets.times > packets.times.max() - 3]
    assert last["length"].sum(dtype=int) * 8 / 3 == pytest.approx(6e6, rel=0.1)


def test_an_interface_without_a_queue_needs_a_rate(veth):
    with veth.router.entered():
        refused = commands.flowrtt("run", "--api", "off", "-i", FAR, "--aqm", "rtt-fair")
    assert_refused(refused, "as in --link-rate 30M")


def test_an_experiment_writes_its_table_and_plots(tmp_path):
    (tmp_path / "s.toml").write_text(
        "seconds = 6\necn = true\nfar = { rtt_ms = 20, mbps = 10, queue_ms = 200 }\n"
        "flows = [{}, { burst_bytes = 9000, every_s = 0.2, reconnect = true }]"
    )
    policy = str(EXAMPLES / "biggest_window.py")
    lab = [sys.executable, "-m", "flowrtt_lab", "experiment", "s.toml"]
    (tmp_path / "bad.py").write_text(
        MARK_ALL.replace("assert not self.fail", "print('hello') or 1 / 0")
    )
    run = subprocess.run(
        [*lab, policy, "bad.py", "--jobs", "6"], cwd=tmp_path, capture_output=True, text=True
    )
    assert run.returncode == 1 and "Traceback" not in run.stderr
    assert "bad.py: hello" in run.stderr and "ZeroDivisionError" in run.stderr
    (steps,) = tmp_path.glob("experiment/trials/*biggest*.steps.jsonl")
    (flow,) = json.loads(steps.read_text().splitlines()[-30])["flows"]
    assert (flow["dst_port"], flow["verdict"]["signal"]) == (5001, True)
    series = list(csv.DictReader((tmp_path / "experiment/trials/1-drop-tail-run-1.csv").open()))
    assert len(series) == 60 and float(series[40]["Mb/s 5001 (20 ms cubic)"]) > 8
    rows = {
        row["policy"]: row for row in csv.DictReader((tmp_path / "experiment/results.csv").open())
    }
    assert float(rows[policy]["queue ms"]) < float(rows["drop-tail"]["queue ms"]) / 2
    assert float(rows["idle link"]["transfer ms"]) < float(rows["drop-tail"]["transfer ms"])
    assert (rows["drop-tail"]["marks"], rows["drop-tail"]["Jain"]) == ("0", "1.000")
    for qdisc in (name for name in QDISCS if not why_not(name, TWO_RTTS)):
        assert float(rows[qdisc]["queue ms"]) < float(rows["drop-tail"]["queue ms"]) / 2
        assert int(rows[qdisc]["marks"]) > 0
    assert "bad.py" not in rows and len(list((tmp_path / "experiment").glob("*.png"))) == 2
    refused = subprocess.run([*lab, "best"], cwd=tmp_path, capture_output=True, text=True)
    assert_refused(refused, "no policy 'best'")
