"""Scoring and fitting on captures that have both directions."""

import re
from pathlib import Path

import pytest

import flowrtt
from flowrtt.one_way.tracker import weights_file
from flowrtt_lab import cli
from flowrtt_lab.captures import source_of
from flowrtt_lab.captures.views import for_each_capture
from support.captures import pcap
from support.tcp import CLIENT, MSS, Connection, sent_by


def transfers_of(capture):
    return [(t.name, t.reference.median_ms, list(t.reference.by_second)) for t in capture.transfers]


@pytest.fixture
def transfers(tmp_path):
    def transfers(connection):
        (tmp_path / "a.pcap").write_bytes(pcap(sorted(connection.packets)))
        (found,) = for_each_capture(tmp_path, transfers_of).values()
        return found

    return transfers


def write_site(folder, count):
    packets = []
    for n in range(count):
        legs = {"near": 0.0002, "far": 0.02 + n / 1000}
        connection = Connection(1000 + n, clock=0).handshake(**legs, start=n / 7)
        packets += connection.bulk(12, **legs, start=n / 7 + 0.1).packets
    (folder / "site.pcap").write_bytes(pcap(sorted(packets)))


def test_the_reference_at_the_sender(transfers):
    connection = Connection().handshake(near=0.001).bulk(40, near=0.001)
    assert transfers(connection) == [((CLIENT, 40000, "198.51.100.1", 80), 31, [1, 2])]


def test_a_distant_sender_has_one_only_with_timestamps(transfers):
    ((_, median_ms, _),) = transfers(Connection(clock=0).handshake().bulk(40))
    assert median_ms == pytest.approx(40, rel=0.03)
    assert transfers(Connection().handshake().bulk(40)) == []


def test_an_ack_after_a_retransmission_is_no_sample(transfers):
    connection = Connection().handshake(near=0.001).bulk(1, near=0.001, window=3)
    for n in range(3, 12):
        connection.client(n, 1 + n * MSS, length=MSS).client(n + 0.3, 1 + n * MSS, length=MSS)
        connection.server(n + 0.33, 1 + (n + 1) * MSS)
    assert [median_ms for _, median_ms, _ in transfers(connection)] == [31]


def test_sources():
    names = "wifi-video-12.pcap.gz", "Office.pcap07", "site/2026-01-02.pcapng"
    assert [source_of(Path(name)) for name in names] == ["wifi-video", "Office", "site"]


def test_accuracy_goes_on_past_a_damaged_file(tmp_path, capfd):
    write_site(tmp_path, 5)
    (tmp_path / "bad.pcap").write_text("not a capture")
    assert cli.main(["accuracy", "--captures", str(tmp_path)]) == 0
    printed = capfd.readouterr()
    rows = dict(re.findall(r"\| (\S+) \| auto \| all \| 5 \| (\d+)%", printed.out))
    assert rows["two-way"] == "100" and int(rows["one-way"]) > 80 and len(rows) == 4


@pytest.mark.parametrize(
    ("command", "count", "words"),
    [
        ("accuracy", None, "has no capture files"),
        ("accuracy", 0, "capture both directions"),
        ("fit", 3, "only 3 connections"),
    ],
)
def test_too_little_is_explained(tmp_path, capfd, command, count, words):
    if count is not None:
        write_site(tmp_path, count)
    assert cli.main([command, "--captures", str(tmp_path), "-o", str(tmp_path)]) == 1
    assert words in capfd.readouterr().err


def test_fitted_weights_are_used(tmp_path):
    write_site(tmp_path, 30)
    weights = tmp_path / "mine.npz"
    options = "--captures", tmp_path, "--steps", 5, "--weights", weights
    assert cli.main(["fit", *map(str, options)]) == 0
    packets = sent_by(CLIENT, Connection(clock=0).handshake().bulk(60).packets)
    (tmp_path / "one-way").write_bytes(pcap(packets))
    shipped, own = (flowrtt.read(tmp_path / "one-way", weights=w).flows for w in (None, weights))
    assert own != shipped and own[-1].rtt_ms == pytest.approx(40, rel=0.1)
    fitted = {protocol: weights_file.load(protocol) for protocol in weights_file.PROTOCOLS}
    never = fitted["tcp"]._replace(thresholds=fitted["tcp"].thresholds._replace(least_worth=2))
    weights_file.save(weights, fitted | {"tcp": never})
    assert {f.rtt_ms for f in flowrtt.read(tmp_path / "one-way", weights=weights).flows} == {None}


def test_weights_that_cannot_be_used_are_refused_before_any_packet(tmp_path):
    (tmp_path / "empty").write_bytes(pcap([]))
    for options, words in (({}, "does not hold weights"), ({"method": "lomb"}, "only method auto")):
        with pytest.raises(flowrtt.FlowrttError, match=words):
            flowrtt.read(tmp_path / "empty", weights=tmp_path / "empty", **options)
