"""Flows inside tunnels and VLANs."""

import pytest

from support.tcp import CLIENT, MSS, Connection, from_client, sent_by
from support.tunnels import GRE_IP, SIX_IN_FOUR, TUNNELS, in_vlan, nested, vxlan


def download(far=0.03, start=0, rounds=3, **options):
    connection = Connection(clock=0, **options).handshake(far=far, start=start)
    return connection.bulk(rounds, far=far, start=start + far + 0.01).packets


def through(wrap, packets):
    return [(time, wrap(frame)) for time, frame in packets]


def figures(capture):
    return sorted(
        (s.median_rtt_ms, s.data_bytes, s.tunnel, s.vlan) for s in from_client(capture.summaries)
    )


def rtt(ms):
    return pytest.approx(ms, abs=0.1)


@pytest.mark.parametrize("name", TUNNELS)
def test_the_flow_inside_is_measured_and_names_its_tunnel(read, name):
    wrap, tunnel = TUNNELS[name]
    capture = read(through(wrap, download()), loss=True)
    assert figures(capture) == [(rtt(40), 30 * MSS, tunnel, None)]
    assert {record.tunnel for record in capture.flows + capture.diagnoses} == {tunnel}


def test_6in4(read):
    packets = through(SIX_IN_FOUR, download(hosts=("2001:db8::1", "2001:db8::2")))
    assert figures(read(packets)) == [(rtt(40), 30 * MSS, "6in4", None)]


def test_they_can_stay_closed_and_the_warning_says_so(read, caplog):
    capture = read(through(GRE_IP, download()), no_tunnels=True)
    assert not capture.summaries and capture.stats.skipped["not_tcp"] == capture.stats.packets
    assert "100% were in tunnels (leave out --no-tunnels" in caplog.text


def test_three_deep_is_counted(read):
    stats = read(through(nested(GRE_IP, GRE_IP, GRE_IP), download())).stats
    assert stats.skipped["too_deep"] == stats.packets == len(download())


@pytest.mark.parametrize("wrap", [in_vlan, vxlan])
def test_tenants_with_the_same_addresses_and_ports(read, wrap):
    packets = []
    for n in range(1, 6):
        tenant = download(0.01 * n, 0.003 * n, n, isns=(n * 2**27 + n, n * 2**29))
        packets += through(wrap(n), tenant)
    capture = read(packets, loss=True)
    names = [(None, n) if wrap is in_vlan else (f"vxlan:{n}", None) for n in range(6)]
    assert figures(capture) == [(rtt(10 + 10 * n), 10 * n * MSS, *names[n]) for n in range(1, 6)]
    assert {diagnosis.verdict for diagnosis in capture.diagnoses} == {"none"}


def test_a_tag_in_one_direction_and_a_routed_copy_are_one_connection(read):
    tagged = sent_by(CLIENT, packets := download())
    others = [packet for packet in packets if packet not in tagged]
    routed = [(time + 0.00002, frame) for time, frame in through(vxlan(2), packets)]
    capture = read(through(in_vlan(10), tagged) + others + routed)
    assert figures(capture) == [(rtt(40), 30 * MSS, None, 10)]
