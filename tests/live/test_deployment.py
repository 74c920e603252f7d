"""The systemd unit and the doctor."""

import re
import subprocess
import sys

import pytest

from flowrtt_lab import monitor
from flowrtt_lab.topology import NEAR
from support.commands import ROOT, WITHOUT_PRIVILEGES, flowrtt
from support.live import assert_measured, transfer

pytestmark = pytest.mark.untimed
DEPLOY = ROOT / "deploy"
UNIT = (DEPLOY / "flowrtt.service").read_text()
CAPABILITIES = re.search("AmbientCapabilities=(.*)", UNIT)[1].split()


def test_systemd_accepts_the_unit_and_finds_it_hardened(tool, tmp_path):
    unit = tmp_path / "flowrtt.service"
    unit.write_text(UNIT.replace("/opt/flowrtt/bin/flowrtt", sys.executable))
    verified = subprocess.run(
        [tool("systemd-analyze"), "verify", "--man=no", unit], capture_output=True
    )
    assert (verified.returncode, verified.stderr) == (0, b"")
    exposure = ["systemd-analyze", "security", "--offline=true", "--threshold=30", unit]
    assert subprocess.run(exposure, capture_output=True).returncode == 0


def test_the_services_folder_for_pins_can_be_made_on_a_bpf_file_system(kernel, tmp_path):
    folder = re.search("^d (/sys/fs/bpf/[^ ]*)", (DEPLOY / "flowrtt.tmpfiles").read_text(), re.M)[1]
    assert (
        f"BindPaths=-{folder}\n" in UNIT and f"{folder}/" in (DEPLOY / "flowrtt.toml").read_text()
    )
    script = 'mount -t bpf bpf "$0" && mkdir "$0/$1"'
    command = "unshare", "--mount", "sh", "-c", script, tmp_path, folder.rpartition("/")[2]
    made = subprocess.run(command, capture_output=True, text=True)
    assert (made.returncode, made.stderr) == (0, "")


def only(capabilities):
    kept = "".join(f",+{name.removeprefix('CAP_').lower()}" for name in capabilities)
    return ["setpriv", "--no-new-privs", "--inh-caps=-all", f"--bounding-set=-all{kept}"]


@pytest.mark.parametrize("attach", ["xdp", "tc-filter"])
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
    error = subprocess.run(command, capture_output=True, text=True).stderr
    assert re.search("FlowrttError: (no permission|the kernel refused the eBPF program)", error)


def test_doctor(veth):
    veth.router.run("ip link add br0 type bridge", "ip tuntap add tun0 mode tun")
    with veth.router.entered():
        report = flowrtt("doctor")
        unprivileged = flowrtt("doctor", "-i", NEAR, "absent", prefix=WITHOUT_PRIVILEGES)
    assert report.returncode == 0
    for finding in ("accepts the eBPF", "tun0: no Ethernet header", "ip link set br0 up"):
        assert finding in report.stdout
    for name in (NEAR, "br0"):
        assert f"{name}: it is a virtual device" in report.stdout
    assert "flowtable" not in report.stdout
    failures = [line for line in unprivileged.stdout.splitlines() if line.startswith("FAIL")]
    assert (unprivileged.returncode, len(failures)) == (1, 2)
    assert "sudo" in failures[0]


def test_the_packaged_manual_has_no_dead_links(tmp_path):
    subprocess.run([sys.executable, ROOT / "scripts" / "copy_docs.py", tmp_path], check=True)
    text = "".join(page.read_text() for page in tmp_path.glob("*.md"))
    targets = set(re.findall(r"\]\((?!https?:)([^)#]+)", text))
    assert len(targets) > 15 and targets <= {path.name for path in tmp_path.iterdir()}
