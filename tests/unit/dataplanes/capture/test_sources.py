"""Several files, and compressed ones."""

import bz2
import gc
import gzip
import json
import lzma
import os
import resource
import subprocess
import sys
from contextlib import contextmanager

import lz4.frame
import pytest

import flowrtt
from support import commands
from support.captures import pcap, pcapng
from support.commands import ROOT
from support.tcp import CLIENT, MSS, SERVER, Connection, from_client, sent_by

PACKETS = Connection(clock=0).handshake().bulk(60).packets
COMPRESSORS = [gzip.compress, lzma.compress, bz2.compress, lz4.frame.compress]


@pytest.fixture
def saved(tmp_path):
    def saved(*contents):
        for n, content in enumerate(contents):
            (tmp_path / f"part{n}").write_bytes(content)
        return sorted(tmp_path.glob("part*"))  # part10 before part2, as a shell has them

    return saved


@contextmanager
def descriptors_left(count):
    gc.collect()  # which closes those that earlier tests have left behind
    free = [os.open(os.devnull, os.O_RDONLY) for _ in range(count)]
    for descriptor in free:
        os.close(descriptor)
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (free[-1] + 1, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)


def test_too_many_open_files_names_the_limit(saved):
    paths = saved(*[pcap(PACKETS[:50])] * 30)
    with pytest.raises(flowrtt.FlowrttError, match="ulimit -n"), descriptors_left(20):
        flowrtt.read(paths)


def test_rotated_files_in_any_order_are_the_whole(read, saved):
    pieces = [PACKETS[n : n + 4] for n in range(0, len(PACKETS), 4)]
    paths = saved(
        *(COMPRESSORS[n % 4](pcap(p)) if n % 3 else pcapng(p) for n, p in enumerate(pieces)),
        pcap([]),
        b"",
    )
    assert len(paths) > 100
    with descriptors_left(20):
        merged = flowrtt.read(paths)
    assert merged.flows and merged.summaries
    assert (merged.flows, merged.summaries) == (read(PACKETS).flows, read(PACKETS).summaries)


def test_a_tap_for_each_direction(read, saved):
    paths = saved(pcap(sent_by(SERVER, PACKETS)), pcap(sent_by(CLIENT, PACKETS)))
    (summary,) = from_client(flowrtt.read(paths).summaries)
    assert (summary.method, summary.handshake_rtt_ms, summary.data_packets) == (
        "timestamp",
        40,
        600,
    )


def test_two_taps_that_see_the_same_packets(saved):
    paths = saved(pcap(PACKETS), pcap([(time + 0.003, frame) for time, frame in PACKETS]))
    (summary,) = from_client(flowrtt.read(paths, loss=True).summaries)
    assert (round(summary.median_rtt_ms), summary.data_bytes, summary.verdict) == (
        40,
        600 * MSS,
        "none",
    )


@pytest.mark.parametrize("command", ["read", "orient", "report"])
def test_each_command_takes_them(saved, tmp_path, command):
    options = ["-o", tmp_path / "report.html"] if command == "report" else ["--format", "jsonl"]
    done = commands.flowrtt(command, *saved(pcap(PACKETS[:500]), pcap(PACKETS[500:])), *options)
    assert done.returncode == 0, done.stderr
    if command == "read":
        assert json.loads(done.stdout.splitlines()[-1])["tcp_packets"] == len(PACKETS)


def test_a_wrong_file_among_them_is_named_before_any_work(saved):
    with pytest.raises(flowrtt.FlowrttError, match="part1 is not a pcap"):
        flowrtt.read(saved(pcap(PACKETS), b"a shopping list, long enough for a header"))


def test_too_many_at_once_are_refused(saved):
    with pytest.raises(flowrtt.FlowrttError, match="more than 64 of the files overlap"):
        flowrtt.read(saved(*[pcap(PACKETS[:9])] * 65))


@pytest.mark.parametrize("compress", COMPRESSORS)
def test_a_compressed_file_that_is_cut_or_damaged(read, caplog, compress):
    whole = compress(pcap(PACKETS * 3))
    assert read(compress(pcap(PACKETS))).stats.tcp_packets == len(PACKETS)
    assert read(whole[:-5]).stats.packets > 0
    assert "is cut short" in caplog.text
    with pytest.raises(flowrtt.FlowrttError):
        read(whole[:12] + bytes(range(200)) + whole[212:])


def test_a_reader_that_ends_up_in_a_reference_cycle_can_be_collected(tmp_path):
    """A controller and its recorder are such a cycle. A failure would crash the interpreter."""
    script = """
import gc, pathlib, sys
from support.provider import provider
with provider(pathlib.Path(sys.argv[1])):
    pass
gc.collect()
"""
    run = subprocess.run(
        [sys.executable, "-c", script, tmp_path], capture_output=True, cwd=ROOT / "tests"
    )
    assert (run.returncode, run.stderr) == (0, b"")
