"""flowrtt where most of its libraries are not installed, and where there is little memory."""

import subprocess
import time
from pathlib import Path

import pytest

from flowrtt_lab.bench.process import descriptor_fields
from flowrtt_lab.monitor import FLOWRTT, Monitor
from flowrtt_lab.small_router import install_with_only, with_memory
from flowrtt_lab.topology import FAR, NEAR
from support.commands import ROOT, assert_refused, flowrtt
from support.live import assert_measured, transfer

pytestmark = pytest.mark.untimed
DEMO = ROOT / "testbed/flowrtt_lab/data/demo.pcap.gz"
THE_FIVE = "grpcio", "prometheus-client", "rich", "lz4", "zstandard"


@pytest.fixture(scope="module")
def bare(tmp_path_factory):
    """The command, with nothing installed but cffi and NumPy."""
    return install_with_only(tmp_path_factory.mktemp("bare"), ("cffi", "numpy"))


def run(*command):
    result = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert "Traceback" not in result.stderr, result.stderr
    return result


def test_it_manages_a_link_and_says_once_what_is_off(veth, bare, tmp_path):
    options = f"-i {NEAR} --wan {FAR} --download 20M --upload 20M --attach tc-filter"
    options += f" --history {tmp_path} --ipfix 127.0.0.1:4739 --config /dev/null"
    with Monitor(veth.router, *options.split(), command=bare) as monitor:
        began = time.monotonic()
        transfer(veth, 2_000_000)
        assert time.monotonic() - began > 0.75  # which is what that takes at the upload's rate
        assert veth.router.run("tc qdisc show").count("htb f107") == 2
        assert_measured(monitor, 2_000_000)
    (said,) = [message for message in monitor.messages if "pip install" in message]
    assert all(word in said for word in ("the API", "--metrics", "--web", *THE_FIVE))
    assert run(*bare, "history", str(tmp_path)).returncode == 0


def test_the_default_api_is_left_out(veth, bare):
    with veth.router.entered():
        result = run(*bare, "run", "-i", NEAR, "--duration", "100ms")
    assert result.returncode == 0 and result.stderr.count("libraries: the API") == 1


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("run -i lo --metrics 17788", ["--metrics", "pip install prometheus-client"]),
        ("run -i lo --web 17789", ["--web", "pip install tornado"]),
        ("run -i lo --api 127.0.0.1:7000", ["pip install grpcio protobuf", "--api off"]),
        ("run -i lo --api-group daemon", ["--api-group", "pip install grpcio"]),
        ("run --p4 127.0.0.1:9559", ["pip install finsy"]),
        ("flows", ["pip install grpcio protobuf`"]),
        ("top", ["pip install grpcio protobuf rich"]),
        ("history", ["pip install grpcio", "folder"]),
    ],
)
def test_asking_for_what_is_missing_names_the_fix(veth, bare, arguments, words):
    with veth.router.entered():
        result = run(*bare, *arguments.split())
    assert_refused(result, *words)
    assert len(result.stderr.splitlines()) == 1


def test_the_other_commands_work(veth, bare, tmp_path):
    with veth.router.entered():
        report = run(*bare, "doctor", "-i", NEAR)
    assert report.returncode == 0 and "note  off for lack of libraries" in report.stdout
    assert run(*bare, "report", DEMO, "-o", tmp_path / "report.html").returncode == 0
    client = subprocess.run([bare[0], "-c", "from flowrtt import Client"], capture_output=True)
    assert b"FlowrttError: flowrtt.Client needs" in client.stderr


def test_a_capture_gives_the_same_records_on_any_machine(kernel, bare, tmp_path):
    arguments = "read", DEMO, "--format", "jsonl"
    assert run(*with_memory(64, tmp_path), *bare, *arguments).stdout == flowrtt(*arguments).stdout


def test_the_maps_shrink_with_the_memory_unless_their_size_is_given(veth, tmp_path):
    def maps_and_log(mebibytes, *options):
        command = [*with_memory(mebibytes, tmp_path), *FLOWRTT]
        with Monitor(veth.router, "-i", NEAR, *options, command=command) as monitor:
            fields = descriptor_fields(monitor.process.pid)
            transfer(veth)
            assert_measured(monitor)
        maps = {own["map_id"]: own["memlock"] for own in fields if "map_id" in own}
        return sum(maps.values()), "\n".join(monitor.messages)

    usual, usual_log = maps_and_log(4096)
    small, small_log = maps_and_log(128)
    assert small < usual / 4 and "hold 4,096 connections" in small_log
    assert maps_and_log(128, "--max-flows", "32768") == (usual, usual_log)
    assert "memory" not in usual_log and "libraries" not in usual_log


def test_on_an_idle_link_the_controller_sleeps_through_most_steps(veth):
    def wakings(pid):
        status = Path(f"/proc/{pid}/status").read_text()
        return int(status.split("\nvoluntary_ctxt_switches:")[1].split()[0])

    with Monitor(veth.router, "-i", NEAR, "--wan", FAR, "--api", "off") as monitor:
        time.sleep(2.5)
        before = wakings(monitor.process.pid)
        time.sleep(3)
        assert wakings(monitor.process.pid) - before < 40  # of 60 steps
        transfer(veth, 2_000_000)
        assert_measured(monitor, 2_000_000)
