"""Who can reach the API. Each controller listens inside the testbed's own namespace."""

import grp
import stat
import subprocess

import pytest

from flowrtt_lab.monitor import Monitor
from flowrtt_lab.topology import FAR, NEAR
from support.commands import assert_refused, flowrtt

pytestmark = pytest.mark.untimed
ROUTER = "192.0.2.1:7000"


@pytest.fixture
def refused(veth):
    def refused(options, *words):
        with veth.router.entered():
            assert_refused(flowrtt("run", "-i", FAR, *options), *words)

    return refused


def ask(veth, *options):
    with veth.senders.entered():
        return flowrtt("flows", "--api", ROUTER, *options)


@pytest.mark.parametrize(("group", "mode"), [((), 0o600), (("--api-group", "daemon"), 0o660)])
def test_the_socket_is_for_root_and_the_chosen_group(veth, tmp_path, group, mode):
    path = tmp_path / "a b%41.sock"
    with Monitor(veth.router, "-i", NEAR, "--api", f"unix:{path}", *group):
        status = path.stat()
        assert flowrtt("flows", "--api", f"unix:{path}").returncode == 0
    assert stat.S_IMODE(status.st_mode) == mode
    assert status.st_gid == (grp.getgrnam("daemon").gr_gid if group else 0)
    assert not path.exists()


def test_it_takes_nothing_that_is_in_use(veth, refused, tmp_path):
    (tmp_path / "file").write_text("precious")
    refused(["--api", f"unix:{tmp_path}/file"], "not a socket")
    assert (tmp_path / "file").read_text() == "precious"
    for api, words in ((f"unix:{tmp_path}/api", "another program"), ("127.0.0.1:7000", "free")):
        with Monitor(veth.router, "-i", NEAR, "--api", api):
            refused(["--api", api], words)
    refused(["--api", f"unix:{tmp_path}/api", "--api-group", "no-such"], "no group 'no-such'")


def test_tcp_beyond_loopback_needs_tls_or_the_flag(veth, refused):
    refused(["--api", ROUTER], "--api-insecure")
    refused(["--api", ":7000"], "--api-insecure")
    refused(["--api", ROUTER, "--api-cert", "x"], "needs all of")
    with Monitor(veth.router, "-i", NEAR, "--api", ROUTER, "--api-insecure"):
        assert ask(veth).returncode == 0


def test_tls_needs_a_client_certificate_from_the_right_authority(veth, tool, tmp_path):
    def certificate(name, *signing):
        new = f"req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name}"
        files = f"-keyout {name}.key -out {name}.pem -addext subjectAltName=IP:192.0.2.1"
        command = [tool("openssl"), *new.split(), *files.split(), *signing]
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
        return "--api-cert", f"{tmp_path}/{name}.pem", "--api-key", f"{tmp_path}/{name}.key"

    certificate("ca")
    signed, authority = ("-CA", "ca.pem", "-CAkey", "ca.key"), ("--api-ca", f"{tmp_path}/ca.pem")
    server = certificate("server", *signed)
    with Monitor(veth.router, "-i", NEAR, "--api", ROUTER, *server, *authority):
        assert ask(veth, *authority, *certificate("client", *signed)).returncode == 0
        for options in ((), authority, (*authority, *certificate("stranger"))):
            assert_refused(ask(veth, *options), "TLS")
