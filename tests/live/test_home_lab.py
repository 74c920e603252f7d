"""The lab's home does what its scenario says."""

import csv
import socket
import subprocess
import sys

import pytest

from flowrtt.errors import FlowrttError
from flowrtt_lab.home import Home, flow_mbps, measure, parse_home, run_home
from flowrtt_lab.home.cake import why_no_cake
from support.live import side_by_side

RATES = "download_mbps = 8\nupload_mbps = 3\n"
DOWNLOADS = """
seconds = 6
[hosts.a]
lan = 2
flows = [{ quic = true }, { cc = "udp", mbps = 1 }]
"""
# The TCP flow's window fits in the buffer, so no loss makes its rate a matter of luck.
UPLOADS = """
seconds = 6
ipv6 = true
buffer_ms = 300
server_window_scale = 0
[hosts.a]
offloads = true
flows = [
    { direction = "up", quic = true, stop = 3.5 },
    { direction = "up", start = 3.9 },
    { direction = "up", cc = "udp", mbps = 0.2 },
]
"""
DELAYS = """
seconds = 4
access = { extra_ms = [[0, 10], [1, 30]] }
[hosts.a]
wifi = { extra_ms = 8 }
call = { rtt_ms = [[0, 20], [2, 50]], distant_queue_ms = [[3, 40]] }
[hosts.b]
call = { rtt_ms = 20 }
pages = { rtt_ms = 70, bytes = 1000, every_s = 0.2 }
"""
SHARED = """
seconds = 6
download_mbps = [[0, 8], [2, 12]]
nominal_download_mbps = 8
upload_mbps = 3
[hosts.many]
flows = [{ count = 6 }]
[hosts.one]
flows = [{}]
call = {}
"""
TCP_INFO_SCALES = 6  # the offset of the byte with both ends' window scales


def experiment(folder):
    (folder / "home.toml").write_text(SHARED)
    lab = [sys.executable, "-m", "flowrtt_lab", "experiment", "home.toml", "cake", "-o", "."]
    return folder, subprocess.run([*lab, "--jobs", "2"], cwd=folder, capture_output=True, text=True)


@pytest.fixture(scope="module")
def runs(kernel, tool, tmp_path_factory):
    tool("gtlsclient")
    texts = {"downloads": DOWNLOADS, "uploads": UPLOADS, "delays": DELAYS}

    def run(name):
        if name == "experiment":
            return experiment(tmp_path_factory.mktemp(name))
        scenario = parse_home(RATES + texts[name])
        return scenario, run_home(scenario, "drop-tail")

    return side_by_side(run, [*texts, "experiment"])


def test_quic_and_udp_come_in_through_nat(runs):
    rates = flow_mbps(*runs["downloads"].result())
    assert rates["a.0"] > 5 and rates["a.1"] == pytest.approx(1, rel=0.2)


def test_uploads_start_and_stop_on_time(runs):
    early, late = (flow_mbps(*runs["uploads"].result(), *span) for span in ((2, 3.5), (4.5, 6)))
    assert early["a.0"] > 2 and early["a.1"] == 0
    assert late["a.1"] > 2 and late["a.0"] == 0
    assert late["a.2"] == pytest.approx(0.2, rel=0.2)


def test_delays_change_for_one_server_or_for_all(runs):
    scenario, trial = runs["delays"].result()

    def least_legs(host, second):
        echoes = [echo for echo in trial.calls[host] if second <= echo.second < second + 0.8]
        return min(echo.up_ms for echo in echoes), min(echo.down_ms for echo in echoes)

    for second, legs in enumerate([(19, 19), (29, 29), (44, 44), (44, 84)]):
        assert least_legs("a", second) == pytest.approx(legs, abs=2)
    assert least_legs("b", 3) == pytest.approx((25, 25), abs=2)
    figures = measure(scenario, trial, 1, 3)
    assert 0 < figures["call_p50"] < 3 and figures["call_loss"] == 0
    assert 200 < figures["page_ms"] < 250


@pytest.mark.untimed
@pytest.mark.parametrize("ipv6", [False, True])
def test_window_scales_and_nat(kernel, ipv6):
    hosts = "".join(f"[hosts.h{n}]\nwindow_scale = {n}\ncall = {{}}\n" for n in (0, 3, 9, 14))
    scenario = parse_home(f"{RATES}ipv6 = {str(ipv6).lower()}\nserver_window_scale = 12\n{hosts}")
    with Home(scenario) as home, home.servers.socket(home.plan.family) as listener:
        listener.bind((home.plan.server_address(scenario.servers[0]), 80))
        listener.listen()
        for host in scenario.hosts:
            with home.hosts[host.name].socket(home.plan.family) as client:
                client.settimeout(5)
                client.connect(listener.getsockname())
                scales = client.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, 8)[TCP_INFO_SCALES]
                accepted, (seen_as, *_) = listener.accept()
                accepted.close()
            assert divmod(scales, 16) == (host.window_scale, 12)
            assert (seen_as == home.addresses[host.name]) == ipv6


@pytest.mark.untimed
def test_an_unknown_congestion_control_is_named(kernel):
    with pytest.raises(FlowrttError, match="no congestion control 'fast'"):
        run_home(parse_home(RATES + 'hosts.a.flows = [{ cc = "fast" }]'), "drop-tail")


def test_an_experiment_compares_with_cake(runs):
    if reason := why_no_cake(parse_home(SHARED)):
        pytest.skip(f"CAKE cannot run: {reason}")
    folder, run = runs["experiment"].result()
    assert run.returncode == 0 and "Warning" not in run.stderr, run.stderr
    rows = csv.DictReader((folder / "results.csv").read_text().splitlines())
    drop_tail, cake = ({k: float(v) for k, v in row.items() if v[0].isdigit()} for row in rows)
    assert drop_tail["down_use"] > 90 and "down_rise_2s_throughput" in drop_tail
    # CAKE stays at 95% of the 8 Mb/s that it was told, of the 12 that there are.
    assert 50 < cake["down_use"] < 64 and 40 < cake["down_share_one"] < 60
    assert cake["call_p50"] < drop_tail["call_p50"] / 4
    assert len(list(folder.glob("*.png"))) == 4
