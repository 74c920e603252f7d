"""The commands that ask a running controller."""

import subprocess
from dataclasses import replace

import pytest

import flowrtt
from flowrtt.cli.top_view import View, sparkline
from flowrtt_lab.monitor import FLOWRTT
from support import commands
from support.commands import assert_refused, eventually, records
from support.provider import HOSTILE, provider
from support.served import serving
from support.sites import QUEUE_S, capture_of, transfer
from support.tcp import Connection


def test_flows_command(served):
    table = commands.flowrtt("flows", "--api", served.api).stdout.splitlines()
    assert [line.split()[-3] for line in table[1:]] == ["192.0.2.1:5001", "192.0.2.1:5002"]
    options = "--format", "jsonl", "--sort", "rtt_ms", "--limit", "1"
    (flow,) = records(commands.flowrtt("flows", "--api", served.api, *options).stdout, "flow")
    assert (flow["src_port"], flow["class"]) == (5002, "elephant")


@pytest.mark.parametrize("order", [[], ["--ascending"]])
def test_the_limit_counts_only_rows_that_the_table_shows(in_process, served, order):
    options = "--sort", "min_rtt", "--limit", "2", *order
    header, *rows = in_process("flows", "--api", served.api, *options).stdout.splitlines()
    assert header.split()[0] == "MIN_RTT_MS" and len(rows) == 2


def test_no_controller(tmp_path):
    assert_refused(commands.flowrtt("flows", "--api", f"unix:{tmp_path}/x"), "is `flowrtt run` run")
    assert_refused(commands.flowrtt("flows", "--api", "nonsense"), "HOST:PORT or unix:PATH")
    assert_refused(commands.flowrtt("top", stdin=subprocess.DEVNULL), "needs a terminal")


def test_top_in_a_terminal_80_columns_wide(served, tool, tmp_path):
    def tmux(*arguments):
        command = [tool("tmux"), "-u", "-S", tmp_path / "tmux", *arguments]
        return subprocess.run(command, capture_output=True, text=True)

    def rows():
        return [line for line in tmux("capture-pane", "-p").stdout.splitlines() if " > " in line]

    top = "env", "PYTHONUTF8=1", *FLOWRTT, "top", "--api", served.api
    tmux("new-session", "-d", "-x", "80", "-y", "12", *top)
    try:
        eventually(lambda: any(row.endswith(" ▃") for row in rows()))
        served.step()
        eventually(lambda: any(row.endswith(" ▃▃") for row in rows()))
        eventually(lambda: [":5001" in row for row in rows()] == [True, False])
        tmux("send-keys", "r")
        eventually(lambda: [":5002" in row for row in rows()] == [True, False])
        tmux("send-keys", "q")
        eventually(lambda: tmux("has-session").returncode)
    finally:
        tmux("kill-server")


def test_top_keeps_ports_and_figures_beside_long_addresses(client):
    (flow,) = client.flows(port=5002)
    flow.src = flow.dst = "2001:db8:1111:2222:3333:4444:5555:6666"
    view = View()
    view.show([flow])
    lines = view.render(80, 10).plain.splitlines()
    assert max(map(len, lines)) <= 80
    assert "6666]:5002" in lines[2]
    assert sparkline([10, None, 70, 40]) == "▂ █▅"
    assert sparkline([50, 51, 49]) == "▃▃▃"


def test_top_leads_with_the_sides_and_fills_a_wide_terminal(tmp_path):
    capture = capture_of(transfer(1, queue_s=QUEUE_S, rounds=90))
    with serving(tmp_path, capture, loss=True) as served, flowrtt.Client(served.api) as client:
        view, (flow,) = View(), client.flows(sending=True)
        view.show_totals(client.totals(), client.groups(), client.stats())
    for second in range(200):
        view.show([replace(flow, time=second, signals=7)])
    _, _, totals, header, row, *_ = view.render(200, 10).plain.splitlines()
    assert totals.startswith("all traffic") and totals.endswith(" remote-queueing")
    assert header.split()[1:5] == ["RTT", "ms", "LOCAL", "REMOTE"] and "LOSS MARKS" in header
    assert len(row) == 200 and " 0%     7 " in row
    assert view.render(80, 10).plain.splitlines()[2].split()[2:4] == ["2.0", "90.0"]


def test_top_shows_each_direction_and_says_when_it_is_a_dry_run(client):
    view = View()
    view.show_totals(None, [], replace(client.stats(), dropped=5, dry_run=True))
    view.show_links(
        [
            flowrtt.Link(0, "download", 20_000_000, 19_000_000, 4.5, 1.25),
            flowrtt.Link(0, "upload", None, None, None, 30),
        ]
    )
    status, download, upload, *_ = view.render(100, 10).plain.splitlines()
    assert status.endswith("5 would be dropped") and upload == "upload: link's queue 30.0 ms"
    assert download.startswith("download: rate 20.0Mbit/s, load 19.0Mbit/s (95%), our queue 4.5 ms")


def test_top_sorts_searches_and_opens_groups(tmp_path):
    with provider(tmp_path) as running, flowrtt.Client(running.api) as client:
        view, groups = View(), client.groups()
        groups[0].side_verdict = "local-loss+local-queueing+remote-loss+remote-queueing"
        view.show_totals(client.totals(), groups, client.stats())

    def after(*keys):
        for key in keys:
            view.press(key)
        return view.render(80, 12).plain.splitlines()

    assert after("g")[3].endswith(" local-loss+queueing remote-loss+queueing")
    assert [line[:6] for line in after("n")[3:8]] == [
        HOSTILE[:6],
        "Bakery",
        "Flat 9",
        "Flat 1",
        "Quiet ",
    ]
    assert after("r")[3].startswith("Flat 10")
    assert "2 groups with 'flat'" in after(*"/flaq\x7ft\n")[0] and not view.is_done
    assert "in Flat 9" in after("\x1b[B", "\n")[0] and view.group == "Flat 9"
    assert "2 groups" in after("\x1b")[0] and view.group is None


def test_the_rate_that_is_shown_covers_the_whole_interval(read):
    """10 kB in one RTT of 40 ms, and then nothing for the rest of the second."""
    bursts = Connection(clock=0).handshake().bulk(1).bulk(1, start=1.04, seq=10_001)
    flows = [flow for flow in read(bursts.packets).flows if flow.rate_bps]
    assert [flow.mean_rate_bps for flow in flows] == [80_000] * 2 and flows[0].rate_bps > 10**6
    view = View()
    view.show(flows[:1])
    assert " 80.0k " in view.render(120, 5).plain
