"""Who gets the page, and that no client can harm it."""

import base64
import http.client
import socket
import ssl
import subprocess
from contextlib import ExitStack, closing

import pytest

from flowrtt.web.server import MOST_CONNECTIONS
from support.commands import assert_refused
from support.provider import fetch, provider

PASSWORD = "süßer: Apfel"


def basic(password):
    return {"Authorization": "Basic " + base64.b64encode(f"anyone:{password}".encode()).decode()}


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with provider(tmp_path_factory.mktemp("page"), web_name=["Router.example"]) as running:
        yield running


@pytest.mark.parametrize(
    ("host", "status"),
    [
        ("localhost:1", 200),
        ("[::1]:80", 200),
        ("192.168.1.1", 200),
        ("router.example.:8080", 200),
        ("evil.example", 403),
        ("localhost.evil.example", 403),
        ("127.0.0.1.evil.example", 403),
    ],
)
def test_the_host_header(running, host, status):
    assert [fetch(running.url + path, Host=host)[0] for path in ("", "page.js")] == [status] * 2


@pytest.mark.parametrize("method", ["POST", "PUT", "DELETE"])
def test_it_only_reads(running, method):
    with closing(http.client.HTTPConnection("127.0.0.1", running.port)) as connection:
        connection.request(method, "/")
        assert connection.getresponse().status == 405


def test_idle_and_stalled_clients_keep_nobody_out(running):
    with ExitStack() as stack:
        clients = []
        for n in range(3 * MOST_CONNECTIONS):
            clients.append(
                stack.enter_context(socket.create_connection(("127.0.0.1", running.port), 20))
            )
            if n % 2:  # it never reads the answer
                clients[-1].sendall(
                    b"GET /plotly.js HTTP/1.1\r\nHost: localhost\r\nAccept-Encoding: gzip\r\n\r\n"
                )
        assert fetch(running.url)[0] == 200
        assert clients[0].recv(1) == b""


@pytest.mark.parametrize("saved", [f"{PASSWORD}\n".encode(), f"{PASSWORD}\r\n".encode("utf-16")])
def test_the_password(tmp_path, saved):
    (tmp_path / "secret").write_bytes(saved)
    with provider(tmp_path, web_password_file=str(tmp_path / "secret")) as running:
        for headers in ({}, basic("wrong"), {"Authorization": "Basic %%ü"}):
            status, text = fetch(running.url, **headers)
            assert status == 401 and "Bakery" not in text
        assert "Bakery" in fetch(running.url, **basic(PASSWORD))[1]
        assert 429 in [fetch(running.url, **basic(n))[0] for n in range(30)]


def test_tls(tmp_path, tool, in_process):
    cert, key = str(tmp_path / "cert"), str(tmp_path / "key")
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=localhost"
    subprocess.run([tool("openssl"), *request.split(), "-keyout", key, "-out", cert], check=True)
    with provider(tmp_path, web_cert=cert, web_key=key) as running:
        trust = ssl.create_default_context(cafile=cert)
        with closing(
            http.client.HTTPSConnection("localhost", running.port, context=trust)
        ) as client:
            client.request("GET", "/groups")
            assert b"Bakery" in client.getresponse().read()
    swapped = in_process("run", "-i", "absent", "--web", "1", "--web-cert", key, "--web-key", cert)
    assert_refused(swapped, "must be a certificate")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--web :8080", "--web-password-file"),
        ("--web page", "HOST:PORT or PORT"),
        ("--web 8080 --web-password-file /dev/null", "8 characters"),
        ("--web 8080 --web-cert x", "both"),
        ("--web-name x", "need --web"),
        ("--history x --history-size 5", "1M or more"),
        ("--history x --history-minutes 7", "as in 7d"),
    ],
)
def test_mistakes_are_refused_before_anything_starts(in_process, options, words):
    assert_refused(in_process("run", "-i", "absent", *options.split()), words)
