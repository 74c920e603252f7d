import os
import shutil
from dataclasses import replace
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import pytest

from flowrtt.capture import analyse
from flowrtt.dataplanes.ebpf.program import Program
from flowrtt.errors import FlowrttError
from flowrtt.settings import Settings
from flowrtt_lab.monitor import Monitor
from flowrtt_lab.namespace import Namespace
from flowrtt_lab.scenario import Scenario
from flowrtt_lab.topology import NEAR, Testbed, VethTestbed
from support.captures import pcap
from support.live import steady_flows

SHARED = Path(__file__).parents[2] / "shared"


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


@pytest.fixture(scope="module")
def running(kernel, tmp_path_factory):
    """A controller with its API, on a two-way flow of 60 ms and a one-way flow of 120 ms."""
    scenario = steady_flows(120)
    scenario = replace(
        scenario, flows=(scenario.flows[0], replace(scenario.flows[1], one_way=True))
    )
    api = f"unix:{tmp_path_factory.mktemp('api')}/api.sock"
    with (
        Testbed(scenario) as testbed,
        Monitor(testbed.router, "-i", NEAR, "--api", api, "--interval", "0.5") as monitor,
        testbed.start_traffic() as traffic,
    ):
        traffic.wait(5)
        yield SimpleNamespace(api=api, testbed=testbed, monitor=monitor, traffic=traffic)
