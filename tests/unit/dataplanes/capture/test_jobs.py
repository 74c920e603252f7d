"""The number of threads changes no record and no warning."""

import gzip
import threading

import pytest

import flowrtt
from flowrtt import capture
from flowrtt.dataplanes.capture import threaded
from flowrtt.errors import FlowrttError
from flowrtt.settings import Settings
from support.captures import pcap, pcapng
from support.commands import assert_refused
from support.commands import flowrtt as command
from support.mixed_traffic import datagram_traffic, mixed_traffic


@pytest.fixture(scope="module")
def packets():
    return sorted([*mixed_traffic(), *datagram_traffic()], key=lambda packet: packet[0])


@pytest.fixture(autouse=True)
def many_batches(monkeypatch):
    monkeypatch.setattr(capture, "_LEAST_THREADED_BYTES", 1)
    monkeypatch.setattr(threaded, "_BATCH_PACKETS", 97)


def shifted(packets, seconds):
    return [(time + seconds, frame) for time, frame in packets]


FILES = {
    "pcap": lambda packets: [pcap(packets)],
    "packed": lambda packets: [gzip.compress(pcapng(packets), 1)],
    "cut short": lambda packets: [pcap(packets)[:-9]],
    "leaps": lambda packets: [pcap([*shifted(packets, 99), *packets, *shifted(packets, 1e6)])],
    "two taps": lambda packets: [pcap(packets[::2]), pcap(packets[1::2])],
    "rotated": lambda packets: [pcap(packets[5000:]), pcap(packets[:5000])],
}


@pytest.mark.parametrize("kind", FILES)
@pytest.mark.parametrize("options", [{}, {"loss": True, "interval": 0.3}], ids=str)
def test_the_results_are_those_of_one_thread(packets, tmp_path, caplog, kind, options):
    contents = FILES[kind](packets)
    paths = [tmp_path / str(n) for n in range(len(contents))]
    for path, data in zip(paths, contents, strict=True):
        path.write_bytes(data)
    outcomes = []
    for jobs in 1, 2, 3:
        caplog.clear()
        outcomes.append((flowrtt.read(paths, jobs=jobs, **options), caplog.messages))
    assert outcomes[0] == outcomes[1] == outcomes[2]
    stats = outcomes[0][0].stats
    assert stats.tcp_packets and stats.quic_packets and stats.skipped["malformed"]


def test_damage_gives_the_same_error_after_the_same_records(packets, tmp_path):
    (path := tmp_path / "c").write_bytes(pcap(packets) + b"\xff" * 99)
    outcomes = []
    for jobs in 1, 2:
        damaged = pytest.raises(FlowrttError, match="claims to be")
        with damaged, capture.analysing(path, Settings(jobs=jobs)) as controller:
            summaries = [row for report in controller.reports() for row in report.summaries()]
        outcomes.append((summaries, controller.stats()))
    assert outcomes[0] == outcomes[1] and summaries


@pytest.mark.parametrize("jobs", [1, 2, 3])
def test_it_uses_that_many_threads(packets, tmp_path, jobs):
    (path := tmp_path / "c").write_bytes(pcap([*packets, *shifted(packets, 999)] * 3))
    before = set(threading.enumerate())
    with capture.analysing(path, Settings(jobs=jobs)) as controller:
        most = max(len(set(threading.enumerate()) - before) for _ in controller.reports())
    assert most == jobs - 1 and set(threading.enumerate()) <= before


def test_no_jobs_is_refused():
    assert_refused(command("read", "-", "--jobs", "0"), "jobs is 0", "from 1")
