"""Options as people write them, and what `read` chooses to print."""

import os
import pty
import subprocess

import pytest

import flowrtt as package
from flowrtt.aqm.settings import AqmSettings
from flowrtt.cli.options import parse_arguments
from flowrtt.settings import from_options
from flowrtt_lab.monitor import FLOWRTT
from support.commands import assert_refused, flowrtt, records
from support.sites import capture_of, transfer
from support.tcp import Connection

THREE = capture_of(
    transfer(1, rounds=30),
    transfer(2, "192.168.2.5", queue_s=0.05),
    transfer(3, queue_s=0.02, rounds=50),
)


def test_units_cases_and_commas(tmp_path):
    (tmp_path / "c").write_text('idle-timeout = "5m"\nmethod = "ALE"\nmetrics = 17788')
    line = "run -i a,b -i c --interval 500MS --duration 1.5h --ale-width 500us --format JSON"
    line += f" --aqm RTT-Fair --link-rate 30Mb --config {tmp_path}/c"
    given = parse_arguments(line.split())
    assert (given.interface, given.format, given.method) == (["a", "b", "c"], "jsonl", "ale")
    assert (given.interval, given.duration, given.idle_timeout, given.ale_width) == (
        0.5,
        5400,
        300,
        0.5,
    )
    aqm = from_options(AqmSettings, given)
    assert (aqm.policy.name, aqm.rate_bps, given.metrics) == ("rtt-fair", 30e6, "17788")
    assert flowrtt("--version").stdout == f"flowrtt {package.__version__}\n"


@pytest.mark.parametrize(
    ("options", "ports"),
    [
        ("--sort rtt", [2, 3, 1]),
        ("--sort -rtt_ms", [2, 3, 1]),
        ("--sort BYTES --ascending", [1, 2, 3]),
        ("--prefix 192.168.1.0/24 --sort packets", [3, 1]),
        ("--port 2", [2]),
    ],
)
def test_sorting_and_choosing(in_process, options, ports):
    output = in_process(
        "read", "-", "--loss", "--format", "json", *options.split(), input=THREE
    ).stdout
    sending = [s for s in records(output, "summary") if s["data_bytes"]]
    assert [s["src_port"] for s in sending] == ports
    assert all(s["verdict"] for s in sending) and len(records(output, "diagnosis")) == len(ports)
    assert {flow["src_port"] for flow in records(output, "flow")} == {80, *ports}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--sort speed", "choose one of src"),
        ("--sort jitter", "add --interval"),
        ("--port 70000", "from 0 to 65535"),
        ("--local 10.0.0/8", "not a prefix"),
        ("--interval 5parsecs", "write it like 500ms"),
    ],
)
def test_mistakes(in_process, options, words):
    assert_refused(in_process("read", "-", *options.split(), input=THREE), words)


def test_the_output_is_replaced_only_by_results(tmp_path):
    (output := tmp_path / "out").write_text("earlier\n" * 9999)
    (capture := tmp_path / "c").write_bytes(THREE)
    assert (
        flowrtt("read", "-", "-o", output, input=b"no capture, whatever its length").returncode == 1
    )
    assert output.read_text() == "earlier\n" * 9999
    assert_refused(flowrtt("read", capture, "-o", capture), "the capture itself")
    assert flowrtt("read", capture, "--format", "csv", "-o", output).stdout == ""
    assert output.read_text() == flowrtt("read", capture, "--format", "csv").stdout


def test_a_terminal_gets_the_largest_of_thousands(tmp_path):
    mice = (
        Connection(1000 + n).client(n / 1000, 1, length=1 + n * 7 % 1400).packets
        for n in range(6000)
    )
    (tmp_path / "c").write_bytes(capture_of(*mice))
    ours, theirs = pty.openpty()
    with (
        subprocess.Popen([*FLOWRTT, "read", tmp_path / "c"], stdout=theirs),
        open(ours) as terminal,
    ):
        os.close(theirs)
        lines = [terminal.readline() for _ in range(44)]
    assert {line.split()[5] for line in lines[1:41]} == {"1.4k"}
    assert "and 5,960 more flows" in lines[41] and "6,000 packets" in lines[43]
    assert len(flowrtt("read", tmp_path / "c").stdout.splitlines()) > 6000
