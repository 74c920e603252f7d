"""The spin bit. The client's leg is 10 ms and the server's 30, unless a test says otherwise."""

import random
from functools import lru_cache

import pytest

import flowrtt
from support.captures import pcap
from support.quic import Quic
from support.tcp import CLIENT, SERVER, sent_by

VIEWS = ("both", SERVER, CLIENT)


@pytest.fixture
def read(tmp_path):
    def read(packets, view="both"):
        packets = sorted(packets) if view == "both" else sent_by(view, packets)
        (tmp_path / "capture").write_bytes(pcap(packets))
        flows = flowrtt.read(tmp_path / "capture").flows
        return [flow for flow in flows if flow.src == (SERVER if view == "both" else view)]

    return read


def spun(flows):
    return [flow.rtt_ms for flow in flows if flow.method == "spin"]


@pytest.mark.parametrize("mid_flow", [False, True])
def test_both_directions_give_both_legs(read, mid_flow):
    quic = Quic() if mid_flow else Quic().handshake()
    found = [(f.rtt_ms, f.near_ms, f.far_ms, f.method) for f in read(quic.download(90).packets)]
    assert found == [(40, 30, 10, "spin")] * 4


@pytest.mark.parametrize("mid_flow", [False, True])
@pytest.mark.parametrize("view", [SERVER, CLIENT])
def test_one_direction_gives_the_whole_rtt(read, view, mid_flow):
    quic = Quic() if mid_flow else Quic().handshake()
    flows = read(quic.download(90).packets, view)
    assert [(f.rtt_ms, f.near_ms, f.method) for f in flows] == [(40, None, "spin")] * 4
    assert min(flow.confidence for flow in flows) > 0.9


@pytest.mark.parametrize("view", VIEWS)
@pytest.mark.parametrize(
    ("window", "span"), [(20, 0.1), (1, 1)], ids=["flights", "single datagrams"]
)
def test_a_sender_that_waits_for_its_window(read, view, window, span):
    assert (
        spun(read(Quic().handshake().download(90, window=window, span=span).packets, view))
        == [40] * 4
    )


@pytest.mark.parametrize("view", VIEWS)
@pytest.mark.parametrize("far", [0.005, 0.2])
def test_it_follows_a_route_change(read, view, far):
    quic = Quic().handshake().download(50).download(round(4 / (0.01 + far)), far=far, start=2.1)
    assert spun(read(quic.packets, view))[-2] == pytest.approx(10 + 1000 * far, rel=0.01)


@pytest.mark.parametrize("view", VIEWS)
@pytest.mark.parametrize("last", [1200, 500], ids=["after a full datagram", "after a partial one"])
@pytest.mark.parametrize("idle", [0.15, 0.7, 3])
def test_idle_time_is_no_rtt(read, view, idle, last):
    quic = Quic().handshake()
    for n in range(8):
        quic.download(6, start=0.1 + n * (0.24 + idle), last=last)
    rtts = spun(read(quic.packets, view))
    assert len(rtts) >= 3 and rtts == pytest.approx([40] * len(rtts), rel=0.02)


@pytest.mark.parametrize("view", VIEWS)
def test_nor_does_it_creep_up_to_an_applications_period(read, view):
    quic, time = Quic().handshake().download(10), 0.5
    for n in range(100):
        for k, size in enumerate([1200] * 5 + [400]):
            quic.send(time + k / 1e4, 1, quic.short(1, size, n % 2))
            quic.send(time + k / 1e4 + 0.01, 0, quic.short(0, 33, 1 - n % 2))
        time += min(0.04 + n / 2000, 0.07)
    assert max(spun(read(quic.packets, view))) < 47


@pytest.mark.parametrize("view", VIEWS)
def test_nor_is_idle_time_after_an_edge_that_was_lost(read, view):
    quic = Quic().handshake().download(20)
    quic.send(0.9, 1, quic.short(1, 1200, spin=0))  # the client never gets it
    for n in range(20):
        quic.send(1.6 + n * 0.002, 1, quic.short(1, 1200, spin=0))
        quic.send(1.61 + n * 0.002, 0, quic.short(0, 33, spin=int(n > 2)))
    for n in range(20):
        quic.send(1.646 + n * 0.002, 1, quic.short(1, 1200, spin=1))
    quic.send(1.69, 1, quic.short(1, 1200, spin=0))
    assert max(spun(read(quic.packets, view))) < 50


@pytest.mark.parametrize("view", VIEWS)
def test_reordering_makes_no_edges(read, view):
    dice = random.Random(1)
    packets = Quic().handshake().download(200, window=40).packets
    late = [
        (time + 0.004 * (time > 0.1 and dice.random() < 0.05), frame) for time, frame in packets
    ]
    assert spun(read(late, view))[1:8] == pytest.approx([40] * 7, rel=0.05)


@lru_cache(maxsize=1)  # The views of one capture are tested in a row.
def eight_downloads(spins, window, mid_flow):
    quics = [Quic(40_000 + n) if mid_flow else Quic(40_000 + n).handshake() for n in range(8)]
    downloads = (quic.download(2000 // window, window=window, spins=spins) for quic in quics)
    return sorted(packet for download in downloads for packet in download.packets)


@pytest.mark.parametrize("view", VIEWS)
@pytest.mark.parametrize("mid_flow", [False, True])
@pytest.mark.parametrize("window", [5, 20, 100])
@pytest.mark.parametrize("spins", [False, "random"])
def test_a_fixed_or_random_bit_gives_nothing(read, view, spins, window, mid_flow):
    flows = read(eight_downloads(spins, window, mid_flow), view)
    assert flows and not spun(flows)


@pytest.mark.parametrize("view", VIEWS)
def test_a_short_wait_for_the_application_is_not_part_of_the_rtt(read, view):
    """The server sends its next response 6 ms after the ACKs of the last one have reached it."""
    quic = Quic().handshake()
    for n in range(90):
        for k, size in enumerate([1200] * 9 + [500]):
            quic.send(time := 0.1 + 0.046 * n + k / 5000, 1, quic.short(1, size, n % 2))
            quic.send(time + 0.01, 0, quic.short(0, 33, 1 - n % 2))
    assert spun(read(quic.packets, view))[-3:] == pytest.approx([40] * 3, abs=0.5)
