"""The configuration file, the systemd unit and the doctor."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from flowrtt.cli.options import parse_arguments
from flowrtt.common.toml_file import read_toml
from flowrtt.errors import FlowrttError
from flowrtt_lab import monitor
from flowrtt_lab.topology import NEAR
from support.commands import WITHOUT_PRIVILEGES, assert_refused, flowrtt
from support.live import assert_measured, transfer

DEPLOY = Path(__file__).parents[1] / "deploy"
UNIT = (DEPLOY / "flowrtt.service").read_text()
CAPABILITIES = re.search("AmbientCapabilities=(.*)", UNIT)[1].split()


def test_the_command_line_wins_over_the_file(tmp_path):
    (tmp_path / "c").write_text('interface = "a"\nmax_flows = 99\ninterval = 2\nformat = "csv"')
    arguments = parse_arguments(["run", "--config", str(tmp_path / "c"), "--format", "table"])
    assert (arguments.interface, arguments.max_flows, arguments.interval) == (["a"], 99, 2)
    assert arguments.format == "table"
    shipped = parse_arguments(["run", "--config", str(DEPLOY / "flowrtt.toml"), "-i", "b"])
    assert (shipped.interface, shipped.api_group) == (["b"], "flowrtt")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("intervall = 1", "unknown key 'intervall'; did you mean 'interval'?"),
        ('interval = "1"', "interval must be a number"),
        ("interval = -1", "interval is -1"),
        ("max-flows = true", "max-flows must be a whole number"),
        ('method = "guess"', "method is 'guess'; choose one of auto"),
        ("api-insecure = 1", "api-insecure must be true or false"),
        ("ipv4-prefix = 33", "ipv4-prefix must be from 0 to 32"),
        ("format = csv", "line 2"),
    ],
)
def test_a_mistake_is_reported_with_its_key(tmp_path, line, words):
    (tmp_path / "c").write_text(f'interface = ["no-such-if"]\n{line}\n')
    assert_refused(flowrtt("run", "--config", tmp_path / "c"), words)


def test_systemd_accepts_the_unit_and_finds_it_hardened(tool, tmp_path):
    unit = tmp_path / "flowrtt.service"
    unit.write_text(UNIT.replace("/opt/flowrtt/bin/flowrtt", sys.executable))
    verified = subprocess.run([tool("systemd-analyze"), "verify", unit], capture_output=True)
    assert (verified.returncode, verified.stderr) == (0, b"")
    exposure = ["systemd-analyze", "security", "--offline=true", "--threshold=30", unit]
    assert subprocess.run(exposure, capture_output=True).returncode == 0


def only(capabilities):
    kept = "".join(f",+{name.removeprefix('CAP_').lower()}" for name in capabilities)
    return ["setpriv", "--no-new-privs", "--inh-caps=-all", f"--bounding-set=-all{kept}"]


@pytest.mark.parametrize("attach", ["auto", "tc-filter"])
def test_the_units_capabilities_are_enough(veth, monkeypatch, attach):
    monkeypatch.setattr(monitor, "FLOWRTT", only(CAPABILITIES) + monitor.FLOWRTT)
    with monitor.Monitor(veth.router, "-i", NEAR, "--attach", attach) as run:
        transfer(veth)
        assert_measured(run)


@pytest.mark.parametrize("missing", CAPABILITIES)
def test_the_kernel_needs_each_of_them(kernel, missing):
    load = (
        "from flowrtt.dataplanes.ebpf import program; from flowrtt.settings import Settings\n"
        "program.missing_capabilities = list\n"
        "program.Program(Settings().for_data_plane())"
    )
    command = [*only(set(CAPABILITIES) - {missing}), sys.executable, "-c", load]
    assert b"FlowrttError" in subprocess.run(command, capture_output=True).stderr


def test_doctor(veth):
    veth.router.run("ip link add br0 type bridge", "ip tuntap add tun0 mode tun")
    with veth.router.entered():
        report = flowrtt("doctor")
        unprivileged = flowrtt("doctor", "-i", NEAR, "absent", prefix=WITHOUT_PRIVILEGES)
    assert report.returncode == 0
    for finding in ("accepts the eBPF", "tun0: no Ethernet header", "ip link set br0 up"):
        assert finding in report.stdout
    if "cannot say" not in report.stdout:
        assert f"{NEAR}: native XDP" in report.stdout
        assert "br0: no native XDP" in report.stdout
    failures = [line for line in unprivileged.stdout.splitlines() if line.startswith("FAIL")]
    assert (unprivileged.returncode, len(failures)) == (1, 2)
    assert "sudo" in failures[0]


@pytest.mark.parametrize(("comment", "encoding"), [("débit", "cp1252"), ("表示", "cp932")])
def test_a_comment_may_be_in_a_code_page_but_a_value_may_not(tmp_path, comment, encoding):
    path = tmp_path / "flowrtt.toml"
    path.write_bytes(f'# {comment}\noutput = "a#b"  # {comment}\n'.encode(encoding))
    assert read_toml(path) == {"output": "a#b"}
    path.write_bytes(f'\noutput = "a#{comment}"\n'.encode(encoding))
    with pytest.raises(FlowrttError, match="line 2: this is not UTF-8"):
        read_toml(path)


def test_a_pasted_space_is_named(tmp_path):
    (tmp_path / "flowrtt.toml").write_text("interval =\N{NO-BREAK SPACE}2\n", "utf-8")
    with pytest.raises(FlowrttError, match="no-break space"):
        read_toml(tmp_path / "flowrtt.toml")
