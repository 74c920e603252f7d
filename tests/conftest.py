import gc
import logging
import os
import shutil
import signal
import subprocess
from functools import cache
from pathlib import Path
from tempfile import TemporaryFile

import pytest

# Before NumPy is imported: its threads would only compete with the other workers.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from flowrtt.capture import analyse
from flowrtt.cli import main
from flowrtt.dataplanes.ebpf.program import Program
from flowrtt.errors import FlowrttError
from flowrtt.settings import Settings
from flowrtt_lab.namespace import Namespace
from flowrtt_lab.scenario import Scenario
from flowrtt_lab.topology import VethTestbed
from support.captures import pcap

SHARED = Path(__file__).parents[2] / "shared"


def pytest_collection_finish():
    """The garbage collector would otherwise walk all the imported modules again and again."""
    gc.freeze()
    gc.set_threshold(50_000)


@cache
def _why_no_kernel():
    try:
        with Namespace() as namespace:
            os.close(namespace.open_tap("probe"))
    except FlowrttError as error:
        return str(error)
    try:
        with Program(Settings(max_flows=16).for_data_plane()):
            return None
    except FlowrttError as error:
        if "no permission" not in str(error):
            raise  # a program that the verifier refuses is a failure
        return str(error)


def skip_outside_ci(reason):
    if os.environ.get("CI"):
        pytest.fail(f"CI must run this test: {reason}")
    pytest.skip(reason)


@pytest.fixture(scope="session")
def kernel():
    """For tests that load eBPF programs or make namespaces."""
    if reason := _why_no_kernel():
        skip_outside_ci(reason)


@pytest.fixture(scope="session")
def shared():
    if not SHARED.is_dir():
        pytest.skip("there is no ../shared with the public recordings")
    return SHARED


@pytest.fixture
def read(tmp_path):
    """Analyses (time, frame) pairs, or a file's bytes, as `flowrtt read` does."""

    def read(packets, link_type=1, **settings):
        path = tmp_path / "capture"
        if not isinstance(packets, bytes):
            packets = pcap(sorted(packets, key=lambda packet: packet[0]), link_type)
        path.write_bytes(packets)
        return analyse(path, Settings(**{"seed": 1} | settings))

    return read


@pytest.fixture(scope="session")
def tool():
    """Returns a program's path. `make test` installs them all."""
    return lambda name: shutil.which(name) or skip_outside_ci(f"{name} is not installed")


@pytest.fixture
def veth(kernel):
    with VethTestbed(Scenario(())) as testbed:
        yield testbed


@pytest.fixture
def pin(kernel, tmp_path):
    """A free path on a BPF file system."""
    (tmp_path / "bpf").mkdir()
    subprocess.run(["mount", "-t", "bpf", "bpf", tmp_path / "bpf"], check=True)
    yield str(tmp_path / "bpf" / "rtts")
    subprocess.run(["umount", tmp_path / "bpf"], check=True)


@pytest.fixture
def in_process(capfd, caplog, monkeypatch):
    """Runs the command without the cost of starting Python, and undoes what it sets up."""
    caplog.set_level(logging.INFO, "flowrtt")
    handlers = {n: signal.getsignal(n) for n in (signal.SIGHUP, signal.SIGINT, signal.SIGTERM)}

    def in_process(*arguments, input=b""):
        usual_input = os.dup(0)
        with TemporaryFile() as file:
            file.write(input)
            file.seek(0)
            os.dup2(file.fileno(), 0)
        monkeypatch.setattr(logging.getLogger("flowrtt"), "handlers", [])
        try:
            status = main(list(map(str, arguments)))
        except SystemExit as stop:
            status = stop.code
        finally:
            os.dup2(usual_input, 0)
            os.close(usual_input)
            for number, handler in handlers.items():
                signal.signal(number, handler)
        return subprocess.CompletedProcess(arguments, status, *capfd.readouterr())

    return in_process
