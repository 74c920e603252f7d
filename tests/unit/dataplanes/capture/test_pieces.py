"""Files that are large enough to be read ahead."""

import gzip
import os
import threading
from unittest import mock

import pytest

import flowrtt
from flowrtt.capture import analysing
from flowrtt.dataplanes.capture import pieces, threaded
from flowrtt.errors import FlowrttError
from flowrtt.settings import Settings
from support.captures import pcap, pcapng
from support.tcp import Connection

PACKETS = Connection(clock=0).handshake().bulk(600).packets
PLAIN = pcap(PACKETS)
PACKED = gzip.compress(PLAIN, 1)


@pytest.mark.parametrize("data", [PLAIN, PACKED, pcapng(PACKETS)], ids=["pcap", "gzip", "pcapng"])
@pytest.mark.parametrize("jobs", [1, 3])
def test_no_packet_is_lost_between_pieces(read, data, jobs):
    assert len(PLAIN) > 5 << 20
    capture = read(data, jobs=jobs)
    assert capture.stats.tcp_packets == capture.stats.packets == len(PACKETS)
    assert {flow.rtt_ms for flow in capture.flows if flow.rate_bps} == {40}


def test_one_that_is_cut_short_gives_every_whole_packet(read, caplog):
    assert read(PLAIN[:-1]).stats.tcp_packets == len(PACKETS) - 1
    assert "cut short" in caplog.text


def test_what_precedes_damage_is_counted(tmp_path):
    (tmp_path / "c").write_bytes(PACKED[:-8] + bytes(8))  # its checksum
    damaged = pytest.raises(FlowrttError, match="undamaged copy")
    with damaged, analysing(tmp_path / "c", Settings()) as controller:
        list(controller.reports())
    assert controller.stats().tcp_packets == len(PACKETS)


@pytest.mark.parametrize("jobs", [2, 3])
def test_stopping_half_way_leaves_no_thread(tmp_path, monkeypatch, jobs):
    # The usual batches hold this whole capture, so the thread could end before the first report.
    monkeypatch.setattr(threaded, "_BATCH_PACKETS", 97)
    (tmp_path / "c").write_bytes(PLAIN)
    before = set(threading.enumerate())
    with analysing(tmp_path / "c", Settings(jobs=jobs)) as controller:
        assert any(set(threading.enumerate()) - before for _ in controller.reports())
    assert set(threading.enumerate()) <= before


@pytest.mark.parametrize(
    ("data", "jobs", "threads"),
    [(PLAIN, None, 0), (PACKED, None, 1), (PACKED, 2, 0)],
    ids=["plain", "gzip", "gzip, 2 jobs"],
)
def test_on_two_cores_only_unpacking_gets_a_third_thread(
    tmp_path, monkeypatch, data, jobs, threads
):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1})
    monkeypatch.setattr(pieces, "Thread", made := mock.Mock(wraps=threading.Thread))
    (tmp_path / "c").write_bytes(data)
    assert flowrtt.read(tmp_path / "c", jobs=jobs).stats.tcp_packets == len(PACKETS)
    assert made.call_count == threads
