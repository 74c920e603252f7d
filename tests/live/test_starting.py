"""What `flowrtt run` checks before it attaches, and what it tells systemd."""

import os
import signal
import socket

import pytest

from flowrtt_lab.monitor import Monitor
from flowrtt_lab.topology import NEAR
from support.commands import assert_refused, eventually, flowrtt, records
from support.live import transfer

pytestmark = pytest.mark.untimed


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--metrics 203.0.113.9:80", "metrics"),
        ("--api 203.0.113.9:80", "--api-insecure"),
        ("--api-group nobody-has-this", "nobody-has-this"),
        ("--ipfix nonsense", "nonsense"),
        ("--pin {}/not-bpffs", "cannot pin"),
        ("--groups {}/absent", "/absent"),
        ("--aqm pi --link-rate 1M --aqm-trace {}/absent/trace", "/absent/trace"),
        ("--duration 0", "duration"),
        ("--method {}/absent.py", "absent.py"),
    ],
)
def test_a_mistake_shows_before_anything_is_attached(veth, tmp_path, options, words):
    options = f"--api unix:{{}}/api {options}".replace("{}", str(tmp_path)).split()
    with veth.router.entered():
        run = flowrtt("run", "-i", NEAR, *options)
    assert_refused(run, words)
    assert len(run.stderr.splitlines()) == 1  # attaching says so


def test_readiness_and_the_duration(veth, tmp_path):
    environment = os.environ | {"NOTIFY_SOCKET": str(tmp_path / "notify")}
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd, veth.router.entered():
        systemd.bind(environment["NOTIFY_SOCKET"])
        systemd.setblocking(False)
        assert flowrtt("run", "-i", NEAR, "--interval", "0", env=environment).returncode == 78
        options = "--duration", "300ms", "--api", "OFF", "--format", "json", "--metrics", "17788"
        run = flowrtt("run", "-i", NEAR, *options, env=environment)
        assert (systemd.recv(99), systemd.recv(99)) == (b"READY=1", b"STOPPING=1")
    assert (run.returncode, len(records(run.stdout, "stats"))) == (0, 1)


def test_sighup_rereads_the_groups_and_ipfix_goes_out(veth, tmp_path):
    (groups := tmp_path / "groups.csv").write_text("192.0.2.0/24,Before")
    options = "--groups", str(groups), "--interval", "50ms", "--ipfix", "127.0.0.1:4739"
    with veth.router.entered():
        collector = socket.socket(type=socket.SOCK_DGRAM)
    with collector, Monitor(veth.router, "-i", NEAR, *options) as run:
        collector.bind(("127.0.0.1", 4739))
        collector.settimeout(20)

        def groups_after_a_transfer():
            transfer(veth)
            return {flow["group"] for flow in run.of_type("flow")}

        eventually(lambda: groups_after_a_transfer() == {"Before"})
        assert collector.recv(2000)[:2] == b"\0\x0a"
        groups.write_text("192.0.2.0/24,After")
        run.process.send_signal(signal.SIGHUP)
        eventually(lambda: "After" in groups_after_a_transfer())
        run.stop()
    assert [group["group"] for group in run.of_type("group")] == ["Before", "After"]
