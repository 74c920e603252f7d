"""Captures as people save them, and files that are none."""

import gzip
import os
import pty
import struct
import subprocess
import sys

import lz4.frame
import pytest
import zstandard

from flowrtt.errors import FlowrttError
from flowrtt_lab.monitor import FLOWRTT
from support.captures import EPOCH, block, interface, packet_block, pcap, pcapng, section, tsh
from support.commands import assert_refused, eventually, flowrtt, records
from support.tcp import Connection, from_client

PACKETS = Connection(clock=0).handshake().bulk(30).packets
PLAIN = pcap(PACKETS)


def relinked(link_type, header):
    return pcap([(time, header + frame[14:]) for time, frame in PACKETS], link_type)


FORMS = {
    "pcap": PLAIN,
    "big-endian nanoseconds": pcap(PACKETS, order=">", nanoseconds=True),
    "headers only": pcap(PACKETS, snap=54),
    "pcapng": pcapng(PACKETS),
    "pcapng big-endian, in binary fractions": pcapng(PACKETS, ">", 128 + 30),
    "two sections": pcapng(PACKETS[:99]) + pcapng(PACKETS[99:], ">", 9),
    "a long unknown block": pcapng(PACKETS[:99]) + block(10, bytes(3 << 20)) + pcapng(PACKETS[99:]),
    "gzip in two members": gzip.compress(PLAIN[:999]) + gzip.compress(PLAIN[999:]),
    "zstd in two frames": zstandard.compress(PLAIN[:999]) + zstandard.compress(PLAIN[999:]),
    "raw ip": relinked(101, b""),
    "tsh": tsh(PACKETS),
    "loopback": relinked(0, struct.pack("I", 2)),
    "ppp": relinked(9, b"\xff\x03\x00\x21"),
    "cisco hdlc": relinked(104, b"\x0f\x00\x08\x00"),
    "linux cooked": relinked(113, bytes(14) + b"\x08\x00"),
    "linux cooked 2": relinked(276, b"\x08\x00" + bytes(18)),
    "nflog": relinked(239, bytes(4) + struct.pack("<HH4xHH", 5, 1, 0, 9)),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same(read, form):
    (summary,) = from_client(read(FORMS[form]).summaries)
    assert (summary.data_packets, summary.data_bytes) == (300, 300_000)
    assert (summary.handshake_rtt_ms, summary.start) == (40, EPOCH + 0.04)


@pytest.mark.parametrize("form", ["pcap", "gzip in two members", "zstd in two frames"])
def test_standard_input(form):
    run = flowrtt("read", "-", "--format", "jsonl", input=FORMS[form])
    assert (run.returncode, run.stderr) == (0, "")
    assert records(run.stdout, "stats")[0]["tcp_packets"] == len(PACKETS)


def test_the_default_output_is_a_table(in_process):
    header, row, _, total = in_process("read", "-", input=PLAIN).stdout.splitlines()
    assert header.split()[:3] == ["RTT", "ms", "MIN"]
    expected = "40.0 40.0 40.0 40.0 300 300.0k timestamp 192.0.2.1:40000 > 198.51.100.1:80"
    assert row.split() == expected.split()
    assert total == "603 packets: 603 TCP"


def test_records_have_the_documented_fields(in_process):
    output = in_process("read", "-", "--format", "jsonl", input=PLAIN).stdout
    name = {"type", "src", "src_port", "dst", "dst_port", "proto"}
    rtts = {"rtt_ms", "near_ms", "far_ms", "min_rtt_ms", "jitter_ms", "method", "confidence"}
    assert name | rtts | {"time", "class", "rate_bps", "flight_bytes"} <= set(
        records(output, "flow")[0]
    )
    assert [flow["time"] - EPOCH for flow in records(output, "flow")] == [1, 1, 2, 2]


@pytest.mark.parametrize("data", [PLAIN[:-5], pcapng(PACKETS)[:-5], gzip.compress(PLAIN)[:-30]])
def test_a_file_that_is_cut_short_gives_results_and_a_warning(data):
    run = flowrtt("read", "-", "--format", "jsonl", input=data)
    assert run.returncode == 0
    assert "cut short" in run.stderr
    assert 590 < records(run.stdout, "stats")[0]["tcp_packets"] < len(PACKETS)


def test_damage_part_way_gives_the_results_so_far_and_an_error():
    run = flowrtt("read", "-", "--format", "jsonl", input=PLAIN + b"\xff" * 99)
    assert_refused(run, "damaged")
    assert records(run.stdout, "stats")[0]["tcp_packets"] == len(PACKETS)


REFUSED = {
    "empty": (b"", "is empty"),
    "text": (b"hello, this is no capture at all\n", "not a pcap"),
    "short": (b"hi", "not a pcap"),
    "zip": (b"PK\x03\x04" + PLAIN, "unzip -p"),
    "bad gzip": (b"\x1f\x8b" + bytes(99), "undamaged copy"),
    "bad zstd": (zstandard.compress(PLAIN)[:4] + b"\xff" * 99, "undamaged copy"),
    "bluetooth": (pcap(PACKETS, 187), "link type 187"),
    "bluetooth in pcapng": (
        section() + interface(187) + packet_block(*PACKETS[0]),
        "link type 187",
    ),
    "no interface": (section() + packet_block(*PACKETS[0]), "interface 0"),
    "no timestamps": (section() + interface() + block(3, bytes(64)), "without timestamps"),
    "huge packet": (PLAIN[:24] + struct.pack("<4I", 0, 0, 2**31, 2**31), "2,147,483,648 bytes"),
    "huge block": (section() + struct.pack("<3I", 99, 2**31, 0), "2,147,483,648 bytes"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_clear_errors(in_process, tmp_path, name):
    data, words = REFUSED[name]
    (tmp_path / "file").write_bytes(data)
    run = in_process("read", tmp_path / "file")
    assert_refused(run, str(tmp_path / "file"), words)
    assert not run.stdout


def test_a_missing_file_or_a_folder(in_process, tmp_path):
    assert_refused(in_process("read", tmp_path / "absent"), "No such file")
    assert_refused(in_process("read", tmp_path), "Is a directory")


@pytest.mark.parametrize("value", ["0", "nan", "1e9"])
def test_a_bad_interval(in_process, value):
    assert_refused(in_process("read", "-", "--interval", value, input=PLAIN), "interval", "0.01")


def test_captures_joined_out_of_order_lose_nothing(read):
    capture = read(pcap([(time + 500, frame) for time, frame in PACKETS] + PACKETS))
    starts = [(s.start - EPOCH, s.data_packets) for s in from_client(capture.summaries)]
    assert starts == [(pytest.approx(500.04), 300), (pytest.approx(0.04, abs=1e-6), 300)]


def test_a_slow_read_shows_progress_on_a_terminal():
    terminal, program_side = pty.openpty()
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL, "stderr": program_side}
    with subprocess.Popen([*FLOWRTT, "read", "-"], **pipes) as process:
        os.close(program_side)
        process.stdin.write(PLAIN)
        process.stdin.flush()
        eventually(lambda: b"kB read" in os.read(terminal, 100))
    os.close(terminal)


def test_a_zstd_window_too_large_for_us_says_what_to_do(read):
    parameters = zstandard.ZstdCompressionParameters(window_log=31)
    stream = zstandard.ZstdCompressor(compression_params=parameters).compressobj()
    with pytest.raises(FlowrttError, match="--long=31"):
        read(stream.compress(pcap([])) + stream.flush())


@pytest.mark.parametrize(("module", "program"), [(lz4.frame, "lz4"), (zstandard, "zstd")])
def test_a_missing_unpacker_says_what_to_do(read, monkeypatch, module, program):
    packed = module.compress(PLAIN)
    monkeypatch.setitem(sys.modules, module.__name__, None)
    assert read(PLAIN).summaries
    with pytest.raises(FlowrttError, match=f"module is missing; .* {program} -dc FILE"):
        read(packed)
