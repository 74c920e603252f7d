"""A link whose rate flowrtt has to find by itself."""

from itertools import pairwise
from statistics import median

import pytest

from flowrtt_lab.home import Home, measure, parse_home
from flowrtt_lab.monitor import Monitor
from support.live import HOMES_AT_ONCE, side_by_side

CALL = "hosts.b = { call = {}, flows = [{ rtt_ms = 40 }] }"
AUTO = "--download", "auto", "--upload", "auto"
HOMES = {
    "halves": f"""download_mbps = [[0, 20], [6, 10]]
        hosts.a.flows = [{{ cc = "bbr", count = 2 }}, {{ direction = "up" }}]
        {CALL}""",
    "only quic": """download_mbps = 10
        hosts.a = { call = {}, flows = [{ quic = true, count = 2 }] }""",
    "no timestamps": f"download_mbps = 10\ntimestamps = false\nhosts.a.flows = [{{}}]\n{CALL}",
    "delays elsewhere": f"""download_mbps = 10
        hosts.a.flows = [{{ distant_queue_ms = [[5, 100]], server = "far" }}]
        hosts.c = {{ wifi = {{ extra_ms = [[5, 80]] }}, flows = [{{}}] }}
        {CALL}""",
    # A flood that came first could stall the download, and leave no delay to go by.
    "a flood": f"""download_mbps = 10
        hosts.a.flows = [{{ cc = "udp", mbps = 12, direction = "up", start = 1 }}]
        {CALL}""",
    "only watched": """download_mbps = [[0, 100], [3, 7]]
        hosts.a = { window_scale = 0, flows = [{}] }""",
}


@pytest.fixture(scope="module")
def runs(kernel, tool):
    tool("gtlsclient")

    def run(name):
        scenario = parse_home(f"seconds = 15\nupload_mbps = 4\n{HOMES[name]}")
        with Home(scenario) as home:
            options = ["-i", *home.lans] if name == "only watched" else [*home.options, *AUTO]
            with Monitor(home.router, *options) as monitor, home.start_traffic() as traffic:
                trial = traffic.finish()
                monitor.stop()
            sent = home.router.run("nstat -asz IpOutRequests Ip6OutRequests").split()
        late = [
            link for link in monitor.of_type("link") if 8 < link["time"] - traffic.start_time < 15
        ]
        figures = {"longest_pause_s": longest_pause_s(trial)} | measure(scenario, trial, 8)
        return figures, late, sent

    return side_by_side(run, HOMES, HOMES_AT_ONCE)


def longest_pause_s(trial):
    """A call sends every 20 ms, so in a failure this tells whether the machine stood still."""
    echoes = (pair for call in trial.calls.values() for pair in pairwise(call))
    return max((later.second - earlier.second for earlier, later in echoes), default=None)


def typical(links, direction, field):
    return median(link[field] for link in links if link["direction"] == direction)


@pytest.mark.parametrize("name", list(HOMES)[:-1])
def test_it_finds_the_rate_and_keeps_the_queue_short(runs, name):
    """Without flowrtt the call waits for 150 ms or more."""
    figures, links, _ = runs[name].result()
    assert figures["down_use"] > 80 and figures["call_p50"] < 35, figures
    assert figures["call_loss"] == 0
    assert typical(links, "download", "rate_bps") == pytest.approx(10e6, rel=0.2)


def test_both_directions_at_once_and_without_a_packet_of_its_own(runs):
    figures, links, sent = runs["halves"].result()
    assert figures["up_use"] > 70 and 42 < figures["down_share_b"] < 58, figures
    assert typical(links, "upload", "rate_bps") == pytest.approx(4e6, rel=0.2)
    assert sent[sent.index("IpOutRequests") + 1] == "0"


def test_a_distant_queue_and_slow_wifi_cost_the_other_host_nothing(runs):
    figures = runs["delays elsewhere"].result()[0]
    assert figures["down_share_b"] > 30, figures


def test_the_queues_are_reported_without_a_policy(runs):
    figures, links, _ = runs["only watched"].result()
    assert typical(links, "download", "bottleneck_queue_ms") == pytest.approx(
        figures["down_queue_p50"], abs=5
    )
    assert typical(links, "upload", "bottleneck_queue_ms") < 5 < 40 < figures["down_queue_p50"]
