"""IPFIX, as two real collectors take it."""

import json
import os
import signal
import socket
import subprocess
from contextlib import contextmanager

import pytest

from flowrtt.capture import analysing
from flowrtt.export.ipfix import IpfixExporter
from flowrtt.settings import Settings
from flowrtt_lab.namespace import Namespace
from flowrtt_lab.synthetic import short_connections, write_capture
from support.captures import pcap
from support.commands import eventually
from support.quic import pings
from support.sites import LAN, WAN, capture_of, transfer

CAPTURE = capture_of(
    *(transfer(port) for port in range(1, 41)),  # more than one datagram takes
    transfer(50, "2001:db8::1", "3fff::1"),
    transfer(60)[5:6],  # one packet, and so no RTT
)


@pytest.fixture
def collecting(kernel, tmp_path):
    @contextmanager
    def collecting(*command, stop=signal.SIGINT, is_ready=lambda: True, capture=CAPTURE, edition=2):
        (tmp_path / "c").write_bytes(capture)
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        with Namespace() as host, host.popen(command, start_new_session=True, **quiet) as collector:
            try:
                eventually(lambda: ":4739" in host.run("ss -Hlun") and is_ready())
                with host.entered():
                    exporter = IpfixExporter("127.0.0.1:4739", None, 1, edition)
                with exporter, analysing(tmp_path / "c", Settings()) as controller:
                    for report in controller.reports():
                        exporter.post(report)
                assert exporter.records_lost == 0
                eventually(lambda: host.run("ss -Hlun").split()[1] == "0")  # it has read them all
                yield
            finally:
                os.killpg(collector.pid, stop)

    return collecting


def test_pmacct_gets_the_rtts(collecting, tool, tmp_path):
    names = "rtt_us", "near_us", "far_us", "local_us", "remote_us"
    lines = (
        f"name={name} field_type=32473:{n} len=4 semantics=u_int\n"
        for n, name in enumerate(names, 1)
    )
    (tmp_path / "primitives").write_text("".join(lines))
    output, log = tmp_path / "flows.json", tmp_path / "log"
    settings = {
        "logfile": log,
        "nfacctd_ip": "127.0.0.1",
        "nfacctd_port": 4739,
        "plugins": "print",
        "aggregate_primitives": tmp_path / "primitives",
        "aggregate": ",".join(["src_host,dst_host,src_port,proto", *names]),
        "print_output": "json",
        "print_output_file": output,
        "print_output_file_append": "true",
        "print_refresh_time": 1,
    }
    (tmp_path / "conf").write_text("".join(f"{key}: {value}\n" for key, value in settings.items()))

    def flows():
        lines = output.read_text().split("\n")[:-1] if output.exists() else []
        return {flow["port_src"]: flow for flow in map(json.loads, lines)}

    def is_ready():  # it listens before its plugin runs, and what comes sooner is never written
        return log.exists() and "Purging cache" in log.read_text()

    command = tool("nfacctd"), "-f", tmp_path / "conf"
    with collecting(*command, stop=signal.SIGKILL, is_ready=is_ready):  # it hangs on other signals
        eventually(lambda: len(flows()) == 42)
    found = flows()
    assert (found[40]["ip_src"], found[40]["ip_dst"], found[40]["ip_proto"]) == (LAN, WAN, "tcp")
    assert [int(found[40][name]) for name in names] == [32_000, 2000, 30_000, 2000, 30_000]
    assert (found[50]["ip_dst"], int(found[50]["far_us"])) == ("3fff::1", 30_000)


@pytest.fixture
def by_nfdump(collecting, tool, tmp_path):
    def by_nfdump(**options):
        (folder := tmp_path / "flows").mkdir()
        with collecting(tool("nfcapd"), "-b", "127.0.0.1", "-p", "4739", "-w", folder, **options):
            pass
        return json.loads(subprocess.check_output([tool("nfdump"), "-R", folder, "-o", "json"]))

    return by_nfdump


@pytest.mark.parametrize(("edition", "headers"), [(1, 0), (2, 16_001 * 52 + 400 * 72)])
def test_nfdump_gets_every_byte(by_nfdump, edition, headers):
    records = by_nfdump(edition=edition)
    assert sum(record["in_bytes"] for record in records) == 41 * 400_000 + 1000 + headers
    assert sum(record["in_packets"] for record in records) == 41 * 400 + 1


def test_a_ping_has_its_type_and_not_its_identifier(by_nfdump):
    records = by_nfdump(capture=pcap(pings([0.03] * 4, identifier=0x0301)))
    assert {(r["src4_addr"], r["icmp_type"], r["icmp_code"]) for r in records} == {
        ("192.0.2.1", 8, 0),
        ("198.51.100.1", 0, 0),
    }


def export_from(host, path, address):
    with host.entered():
        exporter = IpfixExporter(address, None, 1)
    with exporter, analysing(path, Settings()) as controller:
        for report in controller.reports():
            exporter.post(report)
    return exporter


def test_an_absent_collector_is_counted_and_logged_once(kernel, tmp_path, caplog):
    (tmp_path / "c").write_bytes(pcap(pings([0.03] * 6)))
    with Namespace() as host:
        assert export_from(host, tmp_path / "c", "127.0.0.1:4739").records_lost == 6
    assert caplog.text.count("are being lost: Connection refused") == 1


def test_a_burst_waits_for_a_slow_link(kernel, tmp_path):
    """It is several times what a socket may hold by default."""
    write_capture(tmp_path / "c", [short_connections(8000, 16_000)])
    with Namespace() as host, host.socket(kind=socket.SOCK_DGRAM) as collector:
        collector.bind(("127.0.0.1", 4739))
        host.run("tc qdisc add dev lo root tbf rate 40mbit burst 9k limit 9m")
        assert export_from(host, tmp_path / "c", "127.0.0.1:4739").records_lost == 0
        sent = json.loads(host.run("tc -s -j qdisc show dev lo"))[0]
    assert sent["bytes"] + sent["backlog"] > 16_000 * 60 and not sent["drops"]
