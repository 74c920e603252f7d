"""Clocks and numbers of a controller that runs for a year, and of the largest windows."""

from dataclasses import replace

import pytest

from flowrtt.capture import analysing
from flowrtt.settings import Settings
from support.captures import pcap
from support.tcp import CLIENT, MSS, Connection, from_client, sent_by

DAY = 86_400


def year_of_messages(clock):
    """A handshake of 20 ms, and then a message each 13 minutes on a path of 80."""
    connection = Connection(clock=clock).handshake(near=0.002, far=0.018)
    for n in range(366 * DAY // 780):
        time = 780 * (n + 1)
        connection.client(time, 1 + 9 * n, length=9).server(time + 0.078, 10 + 9 * n, echo=time)
    return connection.packets


def reports_of(packets, folder):
    (folder / "capture").write_bytes(pcap(packets))
    with analysing(folder / "capture", Settings(seed=1, idle_timeout=900)) as controller:
        return list(controller.reports())


def flows_of(reports):
    """They all get the same time, since decoding 40,000 reports one by one takes seconds."""
    return list(replace(reports[0], flow_rows=b"".join(r.flow_rows for r in reports)).flows())


@pytest.mark.parametrize("clock", [None, 0])
def test_a_connection_of_a_year(tmp_path, clock):
    reports = reports_of(year_of_messages(clock), tmp_path)
    assert sum(len(list(r.summaries())) for r in reports if r.summary_rows) == 2
    late = flows_of([report for report in reports if report.time > reports[0].time + DAY])
    assert {flow.rtt_ms for flow in late} == {80}
    assert max(flow.confidence for flow in late) < 1  # the near leg is the handshake's


def test_a_held_anchor_never_looks_fresh_again(tmp_path):
    flows = flows_of(reports_of(sent_by(CLIENT, year_of_messages(None)), tmp_path))
    assert len(flows) > 40_000 and flows[0].confidence > 0.1
    assert all((flow.confidence or 0) < 0.1 for flow in flows[200:])


def test_a_window_of_a_gibibyte_is_one_connection(read):
    connection, ahead = Connection().handshake().client(0.05, 1, length=MSS), 2**30 - 3 * MSS
    connection.client(0.06, ahead, length=MSS).client(0.3, 1, length=MSS)
    (summary,) = from_client(read(connection.packets).summaries)
    assert summary.data_packets == 3


def test_a_flow_that_passes_its_sequence_numbers_several_times(read):
    connection = Connection(clock=0).handshake()
    for n in range(200):
        connection.bulk(2, start=1 + n, seq=1 + n * 2**27)
    capture = read(connection.packets)
    assert len(capture.summaries) == 2 and {flow.rtt_ms for flow in capture.flows[-50:]} == {40}


def test_the_rate_holds_past_four_gibibytes(read):
    connection, size, count = Connection().handshake(), 65_000, 70_000
    for n in range(count):
        time, data = connection.client(0.1 + n / 1000, 1 + n * size, length=size).packets.pop()
        connection.packets.append((time, data[:54]))
    rates = [flow.rate_bps for flow in from_client(read(connection.packets).flows)]
    assert size * count > 2**32
    assert rates[1:-1] == pytest.approx([8 * size * 1000] * 69, rel=0.002)
