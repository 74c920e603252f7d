"""Both directions of a home's link, under load."""

import csv
import json
import shutil
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

import flowrtt
from flowrtt_lab.home import Home, flow_mbps, measure, parse_home, run_home
from flowrtt_lab.monitor import Monitor
from support import commands
from support.commands import ROOT, assert_refused, eventually
from support.live import HOMES_AT_ONCE, side_by_side

pytestmark = pytest.mark.usefixtures("kernel")
MIXED = """
[hosts.a]
offloads = true
window_scale = 14
flows = [{ cc = "bbr", count = 8 }, { direction = "up", count = 6 }]
[hosts.b]
flows = [{ rtt_ms = 40 }, { direction = "up", rtt_ms = 40 }]
call = {}
pages = { every_s = 2 }
"""
QUIC = """
hosts.a.flows = [{ quic = true, count = 2 }, {}]
hosts.b = { flows = [{ rtt_ms = 40 }], call = { bytes = 1000 } }
"""
UPLOADS = """
buffer_ms = 600
hosts.a = { offloads = true, window_scale = 14, flows = [{ direction = "up", count = 6 }] }
hosts.b = { flows = [{ direction = "up", rtt_ms = 40 }], call = {} }
"""
PLANS = """
hosts.a.flows = [{ count = 16 }, { direction = "up", count = 16 }]
hosts.b.flows = [{ quic = true }]
hosts.c.flows = [{}]
hosts.d.flows = [{}]
"""
QUIET = "hosts.a.call = {}\nhosts.b = { lan = 2, call = {} }"


def scenario_of(text, seconds=14):
    return parse_home(f"seconds = {seconds}\ndownload_mbps = 16\nupload_mbps = 4\n{text}")


def with_plans(folder):
    scenario = scenario_of(PLANS)
    with Home(scenario) as home:
        plans = {"a": ("3M", "2M"), "b": ("2M",), "c": ("", "", 2), "d": ()}
        with (folder / "groups.csv").open("w") as file:
            csv.writer(file).writerows(
                [
                    ("prefix", "name", "download", "upload", "weight"),
                    *((home.addresses[name], name, *plan) for name, plan in plans.items()),
                    *((f"10.9.{n // 250}.{n % 250}", n, "5M", "1M") for n in range(996)),
                ]
            )
        options = "--groups", str(folder / "groups.csv"), "--format", "none"
        with (
            Monitor(home.router, *home.options, *options) as monitor,
            home.start_traffic() as traffic,
        ):
            trial = traffic.finish()
            monitor.stop()
    return scenario, trial


def with_a_stall(text):
    """The controller stops for so long that its verdicts expire, and the modem's queues fill."""
    scenario = scenario_of(text)
    with (
        Home(scenario) as home,
        Monitor(home.router, *home.options, "--format", "none") as monitor,
        home.start_traffic() as traffic,
    ):
        traffic.wait(3)
        monitor.process.send_signal(signal.SIGSTOP)
        try:
            traffic.wait(5)
        finally:
            monitor.process.send_signal(signal.SIGCONT)
        return scenario, traffic.finish()


@pytest.fixture(scope="module")
def trials(kernel, tool, tmp_path_factory):
    tool("gtlsclient")
    homes = {
        "nat": (MIXED, ""),
        "ipv6 on two lans": ("ipv6 = true" + MIXED.replace("[hosts.b]", "[hosts.b]\nlan = 2"), ""),
        "quic": (QUIC, ""),
        "too high": (MIXED, "--upload 8M"),
        "no queues": (QUIC, "--no-queues"),
    }
    stalls = {
        "stalled both ways": "buffer_ms = 600" + MIXED.replace('cc = "bbr", ', ""),
        "stalled uploads": UPLOADS,
    }

    def run(name):
        if name == "plans":
            return with_plans(tmp_path_factory.mktemp(name))
        if name in stalls:
            return with_a_stall(stalls[name])
        scenario = scenario_of(homes[name][0])
        return scenario, run_home(scenario, f"rtt-window {homes[name][1]}")

    return side_by_side(run, [*homes, "plans"], HOMES_AT_ONCE) | side_by_side(run, stalls, 1)


@pytest.mark.parametrize("name", ["nat", "ipv6 on two lans", "quic"])
def test_the_hosts_share_a_full_link_and_the_call_hardly_notices(trials, name):
    """Without flowrtt the call waits for over 200 ms, and host b gets less than a fifth."""
    scenario, trial = trials[name].result()
    figures = measure(scenario, trial, 7)
    assert figures["call_loss"] == 0 and figures["call_p50"] < 12, figures
    assert figures["down_use"] > 88 and 44 < figures["down_share_b"] < 56, figures
    if name != "quic":
        assert figures["up_use"] > 75 and 44 < figures["up_share_b"] < 56, figures
        assert figures["page_ms"] < 300, figures
    assert not [message for message in trial.messages if "warning" in message]


def test_quic_gets_its_share_and_no_more(trials):
    rates = flow_mbps(*trials["quic"].result(), 7)
    assert [rates[f"a.{n}"] for n in range(3)] == pytest.approx([rates["b.0"] / 3] * 3, rel=0.2)


def test_without_real_queues_the_call_still_loses_nothing(trials):
    figures = measure(*trials["no queues"].result(), 7)
    assert figures["call_loss"] == 0 and 44 < figures["down_share_b"] < 56, figures


def test_plans_and_weights(trials):
    """A plan counts frames, as the link's rate does."""
    figures = measure(*trials["plans"].result(), 7)
    down = {
        h: figures["down_mbps"] * figures[f"down_share_{h}"] / 100 * 1514 / 1448 for h in "abcd"
    }
    # Each direction's plan also carries the other's ACKs, of up to 66 bytes for each segment.
    assert 0.97 * (3 - 2 * 66 / 1514) < down["a"] < 1.03 * 3, figures
    assert 0.97 * (2 - 3 * 66 / 1514) < figures["up_mbps"] * 1514 / 1448 < 1.03 * 2, figures
    assert down["b"] == pytest.approx(2, rel=0.1)
    assert down["c"] == pytest.approx(2 * down["d"], rel=0.1)


@pytest.mark.parametrize("name", ["stalled both ways", "stalled uploads"])
def test_the_modems_queues_drain_after_a_stall(trials, name):
    """With downloads, either queue may fill first. Without them, it has to be the upload's."""
    scenario, trial = trials[name].result()
    stalled = measure(scenario, trial, 4)
    assert max(stalled["up_queue_p95"], stalled["down_queue_p95"]) > 100, stalled
    figures = measure(scenario, trial, 10)
    assert figures["up_queue_p50"] < 20 and figures["down_queue_p50"] < 20, figures


def test_a_rate_that_is_too_high_gets_a_warning(trials):
    (warning,) = (
        message for message in trials["too high"].result()[1].messages if "warn" in message
    )
    assert "--upload is probably too high" in warning


@pytest.mark.untimed
def test_traffic_between_local_networks_is_left_alone():
    with Home(scenario_of(QUIET)) as home, Monitor(home.router, *home.options) as monitor:
        with home.hosts["b"].socket() as listener, home.hosts["a"].socket() as sender:
            listener.bind((home.addresses["b"], 80))
            listener.listen()
            sender.settimeout(20)
            sender.connect(listener.getsockname())
            with listener.accept()[0] as receiver, ThreadPoolExecutor() as pool:
                pool.submit(sender.sendall, bytes(50 << 20))
                left = 50 << 20
                while left:
                    left -= len(receiver.recv(1 << 20))
        shaped = [json.loads(home.router.run(f"tc -s -j qdisc show dev {n}")) for n in home.lans]
        monitor.stop()
    assert {q["bytes"] for qdiscs in shaped for q in qdiscs if q["kind"] == "tbf"} == {0}
    (stats,) = monitor.of_type("stats")
    assert stats["tcp_packets"] > 1000 and stats["capped"] == stats["dropped"] == 0


@pytest.mark.untimed
def test_the_queues_come_back_and_go_and_replace_nothing_of_the_users():
    with Home(scenario_of(QUIET)) as home:
        router, options = home.router, [*home.options, "--api", "off"]

        def qdiscs():
            return router.run("tc qdisc show")

        before = qdiscs()
        with Monitor(router, *options) as killed:
            killed.process.kill()
        with Monitor(router, *options) as monitor:
            assert qdiscs().count("qdisc htb") == 3
            router.run("tc qdisc del dev wan root")
            eventually(lambda: qdiscs().count("qdisc htb") == 3)
            assert "renewing them" in monitor.messages[-1]
            router.run("ip link set wan mtu 9000")
            eventually(lambda: monitor.messages[-2] == monitor.messages[-1])
            router.run("ip link set wan mtu 1500")
        assert qdiscs() == before
        router.run("tc qdisc add dev wan root tbf rate 1mbit burst 5k latency 9ms")
        with router.entered():
            assert_refused(commands.flowrtt("run", *options), "its own tbf qdisc", "--no-queues")
        with Monitor(router, *options, "--no-queues"):
            assert "htb" not in qdiscs() and "tbf" in qdiscs()


@pytest.mark.untimed
def test_a_released_policy_runs_and_each_direction_is_reported(tmp_path):
    api, trace = f"unix:{tmp_path}/api", tmp_path / "trace"
    policy = shutil.copy(ROOT / "tests/compatibility/version-1/policy.py", tmp_path)
    options = "--aqm", str(policy), "--api", api, "--aqm-trace", str(trace), "--metrics", "9999"
    with (
        Home(scenario_of(MIXED, 60)) as home,
        Monitor(home.router, *home.options, *options),
        home.start_traffic(),
        flowrtt.Client(api) as client,
    ):
        eventually(lambda: sum(link.load_bps > link.rate_bps / 2 for link in client.links()) == 2)
        eventually(lambda: f'"host": "{home.addresses["b"]}"' in trace.read_text())
        # The slow uploads take longer than the downloads to grow large enough for a policy to see.
        eventually(lambda: any(f'"src": "{home.addresses[h]}"' in trace.read_text() for h in "ab"))
        client.set_link_rate(2e6, "upload")
        links = [(link.direction, link.rate_bps) for link in client.links()]
        assert links == [("download", 16e6), ("upload", 2e6)] and not client.policy().error
        with pytest.raises(flowrtt.FlowrttError, match="name download or upload"):
            client.set_link_rate(2e6)
        page = home.router.run("curl -s --noproxy * http://127.0.0.1:9999/metrics")
    assert 'flowrtt_link_rate_bytes_per_second{direction="upload"} 250000.0' in page
    assert 'flowrtt_link_queue_seconds{direction="download"}' in page
    steps = map(json.loads, trace.read_text().splitlines())
    seen = [(step["link"], flow) for step in steps for flow in step["flows"] if flow["src"]]
    assert {link["direction"] for link, _ in seen} == {"download", "upload"}
    for link, flow in seen:
        assert flow["direction"] == link["direction"]
        assert flow["host"] == flow["src" if flow["direction"] == "upload" else "dst"]
