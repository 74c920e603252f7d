"""A home's scenario, its plan, and the figures of a scripted trial."""

import math

import numpy as np
import pytest

from flowrtt.errors import FlowrttError
from flowrtt_lab.emulator import LOG_ENTRY
from flowrtt_lab.experiment import BUNDLED, find_scenario
from flowrtt_lab.home import HomeScenario, HomeTrial, flow_mbps, load_home, measure, parse_home
from flowrtt_lab.home.calls import Echo
from flowrtt_lab.home.load import Received
from flowrtt_lab.home.pages import PageLoad
from flowrtt_lab.home.plan import Plan
from flowrtt_lab.home.trial import policy_options
from flowrtt_lab.scenario import load_scenario

HOME = """
seconds = 6
download_mbps = [[0, 30], [4, 10]]
upload_mbps = 4
access = { extra_ms = [[3, 10]] }
[hosts.a]
flows = [{ rtt_ms = 30, count = 2 }]
[hosts.b]
lan = 2
call = { rtt_ms = 20 }
pages = { rtt_ms = 30, server = "web" }
"""


@pytest.mark.parametrize("name", sorted(path.stem for path in BUNDLED.glob("*.toml")))
def test_the_keys_tell_a_home_from_a_path(name):
    assert isinstance(find_scenario(name), HomeScenario) == name.startswith("home-")


def test_a_home_is_not_taken_for_a_path():
    with pytest.raises(FlowrttError, match="it is a home; run it with flowrtt-lab experiment"):
        load_scenario(BUNDLED / "home-mixed.toml")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("upload_mbps", "upload", "unknown key 'upload'; did you mean 'upload_mbps'"),
        ("upload_mbps = 4", "", "upload_mbps must be Mb/s"),
        ("upload_mbps = 4", "upload_mbps = 0", "upload_mbps carries next to nothing"),
        (
            "lan = 2",
            "window_scale = 15",
            "hosts.b.window_scale must be a whole number from 0 to 14",
        ),
        ("lan = 2", 'name = "c"', "unknown key 'hosts.b.name'"),
        ("lan = 2", "offloads = true\nwifi = {}", "leave out offloads"),
        ("hosts.b", 'hosts."b.c"', "name the host 'b.c' with"),
        ("{ rtt_ms = 20 }", "true", "hosts.b.call must be a table"),
        ("rtt_ms = 20", "rtt_ms = [[2, 20]]", "hosts.b.call.rtt_ms must begin at second 0"),
        ("[[3, 10]]", "1e9", "access.extra_ms must be at most 5000 ms"),
        ("[{ rtt_ms = 30, count = 2 }]", "{}", "hosts.a.flows must be a list of tables"),
        ("count = 2", 'direction = "in"', r'flows\[0\].direction must be "down" or "up"'),
        ("count = 2", 'cc = "quic"', "for QUIC, set quic = true"),
        ("count = 2", 'cc = "vegas", quic = true', "one that ngtcp2 has"),
        ("count = 2", "mbps = 3", "go together"),
        ("count = 2", "start = 3, stop = 2", "stop must be after its start"),
        ("count = 2", "count = 33, quic = true", "at most 32 QUIC flows, and this one has 33"),
    ],
)
def test_a_mistake_is_named(tmp_path, old, new, message):
    (tmp_path / "home.toml").write_text(HOME.replace(old, new))
    with pytest.raises(FlowrttError, match=f"home.toml: .*{message}"):
        load_home(tmp_path / "home.toml")


def test_only_servers_that_differ_have_different_addresses():
    plan = Plan(parse_home(HOME))
    caller = plan.scenario.hosts[1]
    servers = [c.server for c in plan.connections]
    servers += [plan.call_server(caller), plan.page_server(caller)]
    assert [address.rpartition(".")[2] for address, _ in servers] == ["1", "1", "2", "3"]
    assert len({port for _, port in servers}) == 4


def test_the_users_options_come_last_so_that_they_win():
    assert " ".join(policy_options("rtt-window --download auto", parse_home(HOME))) == (
        "-i lan lan2 --wan wan --local 192.168.1.0/24 --local 192.168.2.0/24 "
        "--download 23.3333M --upload 4M --aqm rtt-window --download auto"
    )


def scripted_trial(echoes):
    """After the warm-up of 2 s, 3 MB arrive for each connection and 2 MB for the pages."""
    totals = {"a.0": [0, 9e6, 12e6], "a.1": [0, 0, 3e6], "b.pages": [0, 0, 2e6]}
    pages = [PageLoad(1, 5), PageLoad(2, 100), PageLoad(3, 300), PageLoad(5)]
    received = Received([0, 2, 6], totals, {"b": pages})
    return HomeTrial(np.empty(0, LOG_ENTRY), received, {"b": echoes})


def test_figures_count_from_the_warm_up_against_the_true_capacity_and_base_rtt():
    scenario = parse_home(HOME)
    trial = scripted_trial(
        [Echo(1), Echo(2.5, 12, 13), Echo(3, 20, 15), Echo(4, 17), Echo(5, 15, 30)]
    )
    figures = measure(scenario, trial)
    assert figures["down_use"] == pytest.approx(100 * 64 / (80 * 1448 / 1514))
    assert (figures["down_share_a"], figures["down_share_b"]) == (75, 25)
    assert (figures["call_p50"], figures["call_p95"], figures["call_loss"]) == (5, 14, 25)
    assert figures["page_ms"] == 300 and math.isnan(figures["up_use"])
    assert flow_mbps(scenario, trial) == {"a.0": 6, "a.1": 6, "b.pages": 4}


def test_a_call_that_is_never_heard_has_no_finite_delay():
    figures = measure(parse_home(HOME), scripted_trial([Echo(3), Echo(4)]))
    assert (figures["call_p95"], figures["call_loss"]) == (math.inf, 100)
