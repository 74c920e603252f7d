"""What holds for any input. Hypothesis is seeded, so a run can be repeated."""

import gzip
import struct
from dataclasses import replace
from functools import lru_cache

import pytest
import zstandard
from hypothesis import HealthCheck, given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st

from flowrtt.capture import analyse, analysing
from flowrtt.dataplanes.capture.plane import read_packets
from flowrtt.dataplanes.ebpf.program import ENTRIES
from flowrtt.diagnosis.orientation import Link
from flowrtt.diagnosis.report.findings import findings
from flowrtt.diagnosis.report.survey import survey
from flowrtt.errors import FlowrttError
from flowrtt.methods import METHODS
from flowrtt.settings import Settings
from support.captures import pcap, pcapng, tsh
from support.commands import flowrtt, records
from support.named_packets import TCP_PACKETS
from support.planes import Kernel, settings
from support.tcp import MSS, Connection

seeded = hypothesis_settings(
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=200,
    suppress_health_check=list(HealthCheck),
)


def damaged(data, changes, end):
    data = bytearray(data)
    for at, value in changes:
        data[at % len(data)] = value
    return bytes(data[:end])


def damage_to(samples, limit):
    changes = st.lists(st.tuples(st.integers(0, limit), st.integers(0, 255)), max_size=6)
    return st.builds(damaged, st.sampled_from(samples), changes, st.none() | st.integers(0, limit))


@pytest.fixture(scope="module")
def loaded(kernel):
    with Kernel(settings(elephant_packets=1, loss=True), others=ENTRIES) as plane:
        yield plane


@hypothesis_settings(seeded, max_examples=2000)
@given(
    st.binary(max_size=200) | damage_to([bytes(packet) for packet in TCP_PACKETS.values()], 120),
    st.sampled_from(
        [("flowrtt_xdp", 2), ("flowrtt_in", -1), ("flowrtt_out", -1), ("flowrtt_out_ip", -1)]
    ),
)
def test_any_bytes_pass_the_ebpf_program_unchanged_and_are_counted(loaded, data, entry):
    loaded.entry, passed = entry
    data = data.ljust(14 if passed == 2 else 54, b"\0")  # the least that a test run takes
    before = sum(loaded.outcomes().values())
    assert loaded.send(data) == (passed, data)
    assert sum(loaded.outcomes().values()) == before + 1


PACKETS = [(time, frame[:80]) for time, frame in Connection(clock=0).handshake().packets]
PACKETS += [(0.05, Connection().client(0, 1, length=9).packets[0][1])] * 3
FILES = [
    pcap(PACKETS),
    pcapng(PACKETS),
    tsh(PACKETS),
    gzip.compress(pcap(PACKETS), mtime=0),
    zstandard.compress(pcapng(PACKETS)),
]


def saved(folder, data):
    # Some file systems write an overwritten file to the disk at once, which is slow.
    (folder / "capture").unlink(missing_ok=True)
    (folder / "capture").write_bytes(data)
    return folder / "capture"


def results_or_a_clear_error(folder, data, **options):
    try:
        return analyse(saved(folder, data), Settings(seed=1, max_flows=16, **options)).stats.packets
    except FlowrttError as error:
        assert ";" in str(error)  # the cause, and then the fix
        return 0


@pytest.mark.parametrize("data", FILES, ids=["pcap", "pcapng", "tsh", "gzip", "zstd"])
def test_any_cut_of_a_capture(tmp_path, data):
    counts = [results_or_a_clear_error(tmp_path, data[:end]) for end in range(len(data) + 1)]
    assert counts == sorted(counts)
    assert counts[-1] == len(PACKETS)


@hypothesis_settings(seeded, max_examples=1000)
@given(damage_to(FILES, 700), st.booleans())
def test_any_damage_to_a_capture(tmp_path, data, repair):
    count = results_or_a_clear_error(tmp_path, data, loss=True, repair=repair)
    assert (data in FILES) <= count <= 50  # An undamaged file must give results.


@lru_cache(maxsize=2)
def eventful(isns=(0, 0), clock=0, shift_s=0):
    two_way = Connection(1, isns, clock).handshake().bulk(40).client(0.5, 1 + 100 * MSS, length=MSS)
    one_way = Connection(2, isns, clock).bulk(40, 0.05, 0.05, acks=False)
    return [(round(time, 6) + shift_s, frame) for time, frame in two_way.packets + one_way.packets]


@hypothesis_settings(seeded, max_examples=40)
@given(
    *[st.integers(0, 2**32 - 1) | st.integers(2**32 - 400_000, 2**32 - 1)] * 3,
    st.integers(-(10**15), 2 * 10**15),
)
def test_shifting_time_or_sequence_numbers_changes_no_rtt(read, client, server, clock, shift_us):
    def timeless(packets):
        flows = read(packets, loss=True).flows  # their numbers decide which packets are timed
        return [replace(flow, time=0, evidence_age_s=0) for flow in flows]

    seconds, fraction = divmod(shift_us, 10**6)
    shifted = pcap(
        sorted(eventful((client, server), clock, fraction / 1e6), key=lambda p: p[0]),
        epoch=1_700_000_000 + seconds,
    )
    expected = timeless(eventful())
    assert timeless(shifted) == expected
    assert {flow.method for flow in expected} >= {"timestamp", "tracker"}


@hypothesis_settings(seeded, max_examples=60)
@given(
    st.lists(
        st.tuples(st.integers(0, 999), st.integers(0, 2**64 - 1) | st.integers(0, 2**52)),
        max_size=4,
    ),
    st.sampled_from(list(METHODS)),
    st.booleans(),
)
def test_every_analysis_takes_any_timestamps(tmp_path, changes, method, repair):
    data = bytearray(pcapng(sorted(eventful())))
    blocks, at = [], 0
    while at < len(data):
        kind, length = struct.unpack_from("<II", data, at)
        blocks += [at] * (kind == 6)
        at += length
    for n, ticks in changes:
        struct.pack_into("<II", data, blocks[n] + 12, *divmod(ticks, 2**32))
    path = saved(tmp_path, data)
    assert len(Link(read_packets(path)).hosts()) == 2
    found = survey(str(path), Settings(method=method, loss=True, repair=repair), analysing)
    assert found.tally.size == 801 * MSS
    assert any(findings(found))


@pytest.mark.parametrize("repair", [(), ("--repair",)])
def test_a_timestamp_years_ahead_gives_little_output(repair):
    data = bytearray(pcap(PACKETS))
    struct.pack_into("<I", data, len(pcap(PACKETS[:-1])), 2**32 - 1)
    run = flowrtt(
        "read", "-", "--format", "jsonl", "--interval", "0.01", *repair, input=bytes(data)
    )
    assert (run.returncode, len(run.stdout.splitlines()) < 10) == (0, True)
    assert sum(summary["data_packets"] for summary in records(run.stdout, "summary")) >= 2
