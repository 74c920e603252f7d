"""QUIC's handshake, and what does and does not become a flow. The true RTT is 10 + 30 ms."""

import random

import pytest

import flowrtt
from flowrtt.capture import analyse
from flowrtt.settings import Settings
from support.captures import pcap
from support.quic import Quic, udp_frame
from support.tcp import CLIENT, SERVER, Connection, sent_by
from support.tunnels import TUNNELS


@pytest.fixture
def read(tmp_path):
    def read(packets, snap=65535, **options):
        (tmp_path / "capture").write_bytes(pcap(sorted(packets, key=lambda p: p[0]), snap=snap))
        return analyse(tmp_path / "capture", Settings(seed=1, **options))

    return read


def handshakes(capture):
    return {s.src: s.handshake_rtt_ms for s in capture.summaries if s.handshake_rtt_ms}


def with_retry():
    quic, retry_cid = Quic().hello(0), b"retry-id"
    real_cid, quic.cids[1] = quic.cids[1], retry_cid
    quic.send(0.03, 1, quic.long(1, "retry", 90)).hello(0.04, to=retry_cid, token=bytes(70))
    quic.cids[1] = real_cid
    return quic.reply(0.07).finish(0.08, 0.03)


def with_early_data():
    quic = Quic().hello(0)
    for time in (0.001, 0.02):
        quic.send(time, 0, quic.long(0, "0-rtt", 400))
    quic.reply(0.03)
    for n in range(8):
        quic.send(0.031 + n / 1e4, 1, quic.short(1, 1200))
    return quic.finish(0.04, 0.03)


def with_an_instant_ack():
    """The server acknowledges at once, and takes 20 ms more to answer."""
    quic = Quic().hello(0)
    return quic.send(0.03, 1, quic.long(1, "initial", 50)).reply(0.05).finish(0.06, 0.03)


def with_an_echoed_id():
    quic = Quic(cid_bytes=(0, 8))
    quic.cids[1] = quic.first_cid
    return quic.handshake()


HANDSHAKES = {
    "version 1": lambda: Quic().handshake(),
    "version 2": lambda: Quic(version=2).handshake(),
    "any port": lambda: Quic(server_port=50_000).handshake(),
    "greased": lambda: Quic(server_port=784, greased=True).handshake(),
    "longest ids": lambda: Quic(cid_bytes=(20, 20)).handshake(),
    "hello in two": lambda: Quic().hello(0).handshake(),
    "retry": with_retry,
    "0-rtt": with_early_data,
    "echoed id": with_an_echoed_id,
}


@pytest.mark.parametrize("name", HANDSHAKES)
def test_a_handshake_gives_both_legs(read, name):
    quic = HANDSHAKES[name]()
    capture = read(quic.packets)
    legs = {(f.src, f.proto, f.near_ms, f.far_ms, f.method) for f in capture.flows}
    assert legs == {(CLIENT, "quic", 10, 30, "handshake"), (SERVER, "quic", 30, 10, "handshake")}
    assert handshakes(capture) == {CLIENT: 40}
    assert (
        capture.stats.quic_packets
        == sum(s.data_packets for s in capture.summaries)
        == len(quic.packets)
    )
    assert sum(s.data_bytes for s in capture.summaries) == sum(len(f) - 42 for _, f in quic.packets)
    assert capture.stats.tcp_packets == 0 and not any(capture.stats.skipped.values())


@pytest.mark.parametrize("host", [CLIENT, SERVER])
@pytest.mark.parametrize("name", HANDSHAKES)
def test_one_direction_gives_the_whole_rtt(read, name, host):
    capture = read(sent_by(host, HANDSHAKES[name]().packets))
    if (name, host) == ("0-rtt", SERVER):  # it does not wait for the client
        assert [flow.rtt_ms for flow in capture.flows] == [None]
        return
    assert [(f.src, f.rtt_ms, f.near_ms) for f in capture.flows] == [(host, 40, None)]
    assert handshakes(capture) == {host: 40}


def test_a_servers_own_delay_is_left_out(read):
    packets = with_an_instant_ack().packets
    assert handshakes(read(packets)) == {CLIENT: 40}
    assert handshakes(read(sent_by(SERVER, packets))) == {SERVER: 40}


@pytest.mark.parametrize("view", ["both", CLIENT])
def test_a_repeated_hello_gives_no_handshake_rtt(read, view):
    packets = Quic().hello(0).handshake(start=0.3).packets
    capture = read(packets if view == "both" else sent_by(view, packets))
    assert capture.summaries and not handshakes(capture)


@pytest.mark.parametrize("view", ["both", SERVER])
def test_nor_does_a_repeated_reply(read, view):
    packets = Quic().hello(0).reply(0.03).reply(0.53).finish(0.54, 0.03).packets
    capture = read(packets if view == "both" else sent_by(view, packets))
    assert capture.summaries and not handshakes(capture)


def test_a_lone_server_on_a_short_path_does_not_time_its_next_pause(read):
    quic = Quic().hello(0).reply(0.001).send(0.002, 1, quic_short := Quic().short(1, 60))
    quic.send(0.05, 1, quic_short + b"1").send(0.15, 1, quic_short + b"22")
    capture = read(sent_by(SERVER, quic.packets))
    assert capture.summaries and not handshakes(capture)


def test_ipv6_a_short_snapshot_and_a_tunnel(read):
    v6 = Quic(hosts=("2001:db8::1", "2001:db8::2")).handshake()
    assert handshakes(read(v6.packets, snap=96)) == {"2001:db8::1": 40}
    for wrap, name in TUNNELS.values():
        capture = read((time, wrap(frame)) for time, frame in Quic().handshake().packets)
        assert handshakes(capture) == {CLIENT: 40} and capture.summaries[0].tunnel == name


@pytest.mark.parametrize("greased", [False, True])
@pytest.mark.parametrize(
    ("port", "option", "is_found"),
    [(443, (), True), (4433, (), False), (4433, "80,4000-5000", True)],
)
def test_mid_flow_it_goes_by_the_port(read, port, option, is_found, greased):
    capture = read(Quic(server_port=port, greased=greased).download(10).packets, quic_ports=option)
    assert [s.data_packets for s in capture.summaries] == [200, 200] * is_found
    assert capture.stats.skipped["not_tcp"] < 20 if is_found else capture.stats.quic_packets == 0


def test_a_change_of_address_is_a_new_flow(read):
    packets = Quic().handshake().download(10).packets + Quic(40001).download(30, start=1).packets
    rtts = {s.dst_port: s.median_rtt_ms for s in read(packets).summaries if s.src == SERVER}
    assert rtts == pytest.approx({40000: 40, 40001: 40}, rel=0.01)


def test_a_handshake_after_a_silence_is_a_new_connection(read):
    packets = Quic().handshake().handshake(0.02, 0.05, start=5).packets
    assert [s.handshake_rtt_ms for s in read(packets).summaries if s.src == CLIENT] == [40, 70]


OTHER_UDP = {
    "dns": (53, lambda dice: dice.randbytes(60)),
    "noise": (5000, lambda dice: dice.randbytes(1200)),
    "dtls": (443, lambda dice: bytes([dice.choice([22, 23, 23]), 254, 253]) + dice.randbytes(99)),
    "wireguard": (443, lambda dice: b"\4\0\0\0" + dice.randbytes(124)),
    "openvpn": (443, lambda dice: b"\x48\0\0\1" + dice.randbytes(124)),
    "turn": (443, lambda dice: b"\x40\0\0\x64" + dice.randbytes(100)),
    "rtp": (443, lambda dice: b"\x80\x60" + dice.randbytes(170)),
    "too short": (443, lambda dice: b"\x41" + dice.randbytes(19)),
}


@pytest.mark.parametrize("name", OTHER_UDP)
def test_other_udp_makes_no_flow(read, name):
    (port, payload), dice = OTHER_UDP[name], random.Random(1)
    ways = (CLIENT, SERVER, (40000, port)), (SERVER, CLIENT, (port, 40000))
    capture = read((n / 100, udp_frame(*ways[n % 2], payload(dice))) for n in range(2000))
    assert not capture.summaries and capture.stats.skipped["not_tcp"] == 2000


@pytest.mark.parametrize("view", ["both", "attackers", "victim"])
def test_forged_initials_and_their_replies_make_no_flow(read, view):
    packets = []
    for n in range(2000):
        quic = Quic(1024 + n, hosts=(f"198.18.0.{n % 250}", SERVER))
        quic.hello(n / 1e3).hello(n / 1e3 + 0.05, to=b"other id")
        for time in (n / 1e3 + 0.01, n / 1e3 + 1):
            quic.reply(time).send(time + 0.006, 1, quic.short(1, 300))
        packets += [
            p
            for p in quic.packets
            if view == "both" or (view == "victim") == (p in sent_by(SERVER, quic.packets))
        ]
    capture = read(packets + Quic(50_000).handshake(start=1).packets, max_flows=16)
    assert {s.src_port for s in capture.summaries} == {50_000, 443}
    assert handshakes(capture) == {CLIENT: 40} and capture.stats.flows_evicted == 0


def test_copies_count_once(read):
    packets = Quic().handshake().download(20).packets
    capture = read(packets + [(time + 1e-5, frame) for time, frame in packets])
    assert capture.stats.quic_packets == capture.stats.skipped["duplicate"] == len(packets)
    assert handshakes(capture) == {CLIENT: 40}


def test_tcp_and_quic_with_the_same_ports_are_two_connections(read):
    tcp = Connection().handshake(0.001, 0.002).bulk(2, 0.001, 0.002)
    capture = read(Quic(server_port=80).handshake().packets + tcp.packets, loss=True)
    found = {s.proto: (s.handshake_rtt_ms, s.verdict) for s in capture.summaries if s.src == CLIENT}
    assert found == {"tcp": (3, "none"), "quic": (40, None)}


@pytest.mark.parametrize(
    ("chosen", "kept"),
    [("tcp", {"tcp"}), ("QUIC", {"quic"}), (["quic,icmp", "tcp"], {"tcp", "quic"})],
)
def test_choosing_protocols(read, chosen, kept):
    tcp = Connection().handshake().bulk(1).packets
    capture = read(Quic().handshake().packets + tcp, protocols=chosen)
    assert {s.proto for s in capture.summaries} == kept
    assert capture.stats.skipped["left_out"] == len(tcp) * ("tcp" not in kept)


@pytest.mark.parametrize(
    ("options", "fix"),
    [
        ({"protocols": "udp"}, "choose from tcp, quic, icmp"),
        ({"protocols": ","}, "choose from tcp, quic, icmp"),
        ({"quic_ports": "0"}, "from 1 to 65535"),
        ({"quic_ports": "90-80"}, "from 1 to 65535"),
        ({"quic_ports": "https"}, "from 1 to 65535"),
        ({"quic_ports": range(1, 20, 2)}, "join some into a range"),
    ],
)
def test_bad_options_name_the_fix(options, fix):
    with pytest.raises(flowrtt.FlowrttError, match=fix):
        Settings(**options)


def test_only_large_datagrams_make_an_elephant(read):
    classes = {s.src: s.flow_class for s in read(Quic().download(20).packets).summaries}
    assert classes == {SERVER: "elephant", CLIENT: "mouse"}


def test_repair_keeps_quic(read):
    packets = Quic().handshake().download(20).packets
    assert read(packets, repair=True).summaries == read(packets).summaries != []


@pytest.mark.parametrize(
    ("version", "port", "is_timed"),
    [(0xFACEB002, 9, True), (0xFF00001D, 9, True), (0x12345678, 443, True), (0x12345678, 9, False)],
)
def test_other_versions(read, version, port, is_timed):
    capture = read(Quic(server_port=port, version=version).handshake().packets)
    assert handshakes(capture) == ({CLIENT: 40} if is_timed else {})


def test_a_second_hello_after_version_negotiation(read):
    quic = Quic(version=0xFACEB002).hello(0)
    quic.version = 1
    assert handshakes(read(quic.handshake(start=0.04).packets)) == {CLIENT: 40}


@pytest.mark.parametrize("packet_bytes", [48, 1200], ids=["after the packet", "within it"])
def test_a_padded_ack_before_the_servers_flight(read, packet_bytes):
    quic = Quic().hello(0)
    quic.send(0.03, 1, quic.long(1, "initial", packet_bytes).ljust(1200, b"\0"))
    assert handshakes(read(quic.reply(0.055).finish(0.065, 0.03).packets)) == {CLIENT: 40}
