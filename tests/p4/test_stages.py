"""Every stage on the real switch, packet by packet, beside the C core."""

import gzip
import json
import os
import random
from contextlib import ExitStack
from pathlib import Path

import pytest

from flowrtt._native import ffi, lib
from flowrtt.dataplanes.p4.mirror import SLOTS
from flowrtt.policy import Verdict
from p4.switch import Switch, timed
from support.mixed_traffic import datagram_traffic, mixed_traffic
from support.named_packets import SKIPPED, TCP_PACKETS
from support.planes import START_US, Native, settings
from support.policies import write_verdict
from support.quic import Quic
from support.tcp import MSS, Connection
from support.windows import MD5, SEGMENT, Authenticated, Download, window_of

# What the C core parses and the P4 program does not: see docs/p4.md.
NOT_IN_P4 = ("mpls", "pppoe", "extensions", "atomic", "offload", "30 nops", "nine labels", "tag")


@pytest.fixture
def start(pipeline, tmp_path):
    with ExitStack() as running:
        yield lambda **changes: running.enter_context(
            Switch(pipeline, tmp_path, settings(**changes))
        )


def samples(plane):
    """Each sample's kind, time and values. Slots differ, so the flow's number is left out."""
    flow, kind = (ffi.offsetof("struct event_header", name) for name in ("flow", "kind"))
    kept = (e for e in plane.events if e[kind] not in (lib.EVENT_OPEN, lib.EVENT_END))
    return [event[:flow] + event[kind:] for event in kept]


def classes(plane, slots):
    """Each mouse's counts, and None for each elephant, whose last packets may be unreported."""
    found = {}
    for connection in (plane.table[n] for n in range(slots) if plane.table[n].generation):
        for side, flow in enumerate(connection.flow):
            name = bytes(ffi.buffer(connection.key.address[side])), connection.key.port[side]
            if flow.data_packets:
                is_elephant = flow.flags & lib.FLOW_ELEPHANT
                found[name, connection.key.port[1 - side]] = (
                    None if is_elephant else (flow.data_packets, flow.data_bytes)
                )
    return found


@pytest.mark.parametrize(
    "variant",
    [
        {"ale_width": 8.192},
        {"method": "lomb", "ale": "off"},
        {"method": "ale", "ale_width": 8.192},
        {"method": "ale", "ale": "exponential", "ale_width": 1.024},
    ],
    ids=str,
)
def test_it_classifies_and_matches_like_the_c_core(start, variant):
    packets = mixed_traffic(damaged=0, namesakes=False)  # which P4 does not tell apart
    chosen = settings(**variant, spare_probes=False)
    native, switch = Native(chosen).play(packets), start(**variant).play(packets)
    assert switch.outcomes() == native.outcomes()
    histogram = switch.session.read_counters(["link_delay"])["link_delay"]
    assert samples(switch.settle()) == samples(native)
    assert len(samples(native)) > 1000
    assert classes(switch, SLOTS) == classes(native, chosen.buckets * lib.BUCKET_WAYS)
    assert [histogram[n] for n in range(32)] == list(native.counters().link_delay)
    assert switch.mirror.digests_lost == 0


def has_version_1_or_2(packet):
    """The C core takes a long header of any version for QUIC on its port, and P4 does not."""
    payload = packet[1][42 if packet[1][12] == 8 else 62 :]
    return payload[:1] < b"\x80" or payload[1:5].hex() in ("00000001", "6b3343cf")


@pytest.mark.parametrize("variant", [{}, {"quic_ports": "50000", "elephant_packets": 10}], ids=str)
def test_it_follows_quic_like_the_c_core(start, variant):
    packets = datagram_traffic(damaged=0, with_pings=False)
    late_keys = Quic(3000, 443).hello(0)  # the server first sends a padded ACK
    late_keys.send(0.03, 1, late_keys.long(1, "initial", 1200))
    late_keys.send(0.05, 1, late_keys.long(1, "handshake", 900))
    late_keys.send(0.06, 0, late_keys.long(0, "handshake", 90)).download(1)
    again = Quic(3001, 443, 1).hello(0).packets + Quic(3001, 443, 2).handshake(start=0.2).packets
    packets = sorted(filter(has_version_1_or_2, packets + late_keys.packets + again))
    native, switch = Native(settings(**variant)).play(packets), start(**variant).play(packets)
    assert switch.outcomes() == native.outcomes()
    assert samples(switch.settle()) == samples(native)
    assert all(
        len(native.of_kind(kind)) > 10 for kind in ("handshake", "anchor", "edge", "arrival")
    )


def test_quic_passes_unchanged(start):
    packets = datagram_traffic()[::60]
    assert start().play(packets).received() == [timed(frame, time) for time, frame in packets]


def test_parsing_and_forwarding(start):
    switch, sent = start(elephant_packets=1), []
    cases = {name: (packet, "tcp") for name, packet in TCP_PACKETS.items()} | SKIPPED
    expected = {}
    for n, (name, (packet, outcome)) in enumerate(cases.items()):
        if not any(word in name for word in NOT_IN_P4):
            switch.send(bytes(packet), n)
            sent.append(timed(bytes(packet), n))
            expected[outcome] = expected.get(outcome, 0) + 1
            assert switch.outcomes() == expected, name
    assert switch.received() == sent
    found = [(a.seq, a.length, a.tsval, a.tsecr) for a in switch.settle().of_kind("arrival")]
    assert found == [(5, 100, 77, 88)] * expected["tcp"]


def test_what_it_cannot_parse_passes_unchanged(start):
    switch = start()
    frames = [
        bytes(p) for name, p in TCP_PACKETS.items() if any(word in name for word in NOT_IN_P4)
    ]
    switch.play((0, frame) for frame in frames)
    assert switch.received() == [timed(frame, 0) for frame in frames]


def test_colliding_flows_never_get_each_others_rtt(start):
    """Enough flows at once that some must share a slot. Each has an RTT of its own."""
    dice = random.Random(1)
    flows = [
        Connection(port, hosts=(f"198.18.{dice.randrange(256)}.1", "198.51.100.1"))
        .client(0, 1, length=9)
        .server(1 + port / 1e4, 10)
        for port in range(100, 6100)
    ]
    switch = start(ale="off").play(sorted(packet for flow in flows for packet in flow.packets))
    assert switch.session.read_counters(["flows_evicted"])["flows_evicted"][0] > 20
    legs = {d["endpoints"] & 0xFFFF: d["leg_us"] for d in switch.settle().digests if d["leg_us"]}
    assert len(legs) > 5000
    assert all(leg_us == 1_000_000 + port * 100 for port, leg_us in legs.items())


def test_flows_age_in_the_switch(start):
    connection = (
        Connection().client(0, 1, length=9).client(4, 10, length=9).client(10, 19, length=9)
    )
    digests = start(idle_timeout=5).play(connection.packets).settle().digests[:-1]
    assert [(d["generation"], d["data_packets"]) for d in digests] == [(1, 1), (1, 2), (2, 1)]


def judged(start, verdict, times, ecn, hosts=("192.0.2.1", "192.0.2.2"), rtt_us=40_000, **changes):
    """For each packet: passed, marked or dropped. The link is 8 Mb/s."""
    switch = start(elephant_packets=1, aqm=1, **changes)
    switch.play(Connection(hosts=hosts).client(0, 1, length=MSS).packets).settle().received()
    (index,) = switch.mirror.advised
    flow = switch.table[index // 2].flow[index % 2]
    flow.rtt_us = rtt_us
    write_verdict(flow.control.verdict, verdict)
    link = switch.tables.link(2, 1_000_000, START_US + 5_000_000)
    switch.session.write([*link, *switch.tables.advice(switch.mirror, START_US)])

    def frames(ecn):
        connection = Connection(hosts=hosts)
        for n, time in enumerate(times, 1):
            connection.client(time, 1 + n * MSS, length=MSS, ecn=ecn)
        return connection.packets

    out = switch.play(frames(ecn)).received()
    pairs = zip(frames(ecn), frames(3), strict=True)
    return "".join(
        "p" if timed(f, t) in out else "m" if timed(ce, t) in out else "d"
        for (t, f), (_, ce) in pairs
    )


@pytest.mark.parametrize("hosts", [("192.0.2.1", "192.0.2.2"), ("2001:db8::1", "2001:db8::2")])
@pytest.mark.parametrize(("ecn", "fate"), [(0, "d"), (1, "m"), (2, "m")])
def test_marking_dropping_and_expiry(start, hosts, ecn, fate):
    assert judged(start, Verdict(probability=1), [1, 4.9, 5.1], ecn, hosts) == fate * 2 + "p"


@pytest.mark.parametrize(
    ("verdict", "times", "fates"),
    [
        (Verdict(signal=True), [1, 2, 3], "mpp"),
        (Verdict(repeat=True), [1, 1.04, 1.06], "mpm"),
        (Verdict(probability=1, drop=True), [1], "d"),
        (Verdict(probability=1, min_queue_ms=100), [1] * 97, "p" * 95 + "mm"),
        (Verdict(probability=1, min_rate_bps=150e3), [1, 1.1, 1.15], "ppm"),
    ],
)
def test_verdicts(start, verdict, times, fates):
    assert judged(start, verdict, times, 2) == fates


def test_a_flow_without_an_rtt_is_judged_by_its_present_rate(start):
    verdict, times = Verdict(probability=1, min_rate_bps=150e3), [1, 1.04, 1.08, 1.12, 1.5]
    assert judged(start, verdict, times, 2, rtt_us=0) == "pppmp"


def test_a_classic_verdict_drops_ect_1(start):
    assert judged(start, Verdict(probability=1, classic=True), [1], 1) == "d"


def cap_window(switch, download, cap_bytes):
    """Opens the connection and asks for the cap. Returns whether the switch says that it can."""
    switch.session.write(switch.tables.link(2, 0, START_US + 5_000_000))
    for is_ack, frame in [*download.handshake(), (True, download.ack(1))]:
        switch.send(frame, port=1 + is_ack)
        switch.outcomes()
    switch.send(download.data(), 0.1)
    switch.settle().received(1)
    (index,) = switch.mirror.advised
    switch.mirror.caps[index].bytes = cap_bytes
    switch.session.write(list(switch.tables.advice(switch.mirror, START_US)))
    return switch.mirror.caps[index].has_edge


@pytest.mark.parametrize("options", [b"", MD5])
def test_window_caps(start, options):
    switch, download = start(elephant_packets=1), Download(options=options)
    assert cap_window(switch, download, 32_000) == (not options)
    steps = [
        (1, 960_001, 30_000),
        (2, 2_000_000, 1000),
        (6, 2_000_001, 60_000),
    ]  # its edge, the cap, expiry
    for time, ack, _ in steps:
        switch.send(download.ack(ack), time, port=2)
    assert switch.received(1) == [
        timed(download.ack(ack, 60_000 if options else window), time) for time, ack, window in steps
    ]


@pytest.mark.parametrize("scale", [0, 12, 14])
def test_a_cap_takes_hold_though_each_ack_moves_less_than_a_unit(start, scale):
    switch, download = start(elephant_packets=1), Download((7, scale))
    cap_window(switch, download, 16_384)
    edge = 1 + (60_000 << scale)
    for ack in range(edge - 55_000, edge + 20_000, 2 * SEGMENT):
        switch.send(download.ack(ack), 1, port=2)
    assert window_of(switch.received(1)[-1]) << scale == 16_384


def test_an_authenticated_ack_passes_unchanged(start):
    switch, download = start(elephant_packets=1), Authenticated()
    switch.session.write(switch.tables.link(2, 0, START_US + 5_000_000))
    switch.send(download.ack(1), 1, port=2)
    assert switch.received(1) == [timed(download.ack(1), 1)]
    assert switch.outcomes() == {"not_tcp": 1}


def test_a_dry_run(start):
    assert judged(start, Verdict(probability=1), [1], 0, dry_run=1) == "p"


def test_the_recorded_digests_are_what_the_switch_sends(start):
    """After a change to the digest, run this with RECORD_DIGESTS=1."""
    two_way = Connection(1, clock=0).handshake().bulk(60)
    one_way = Connection(2).bulk(40, 0.05, 0.05, acks=False)
    digests = start(ale="off").play(sorted(two_way.packets + one_way.packets)).settle().digests[:-1]
    path = Path(__file__).with_name("digests.json.gz")
    if os.environ.get("RECORD_DIGESTS"):
        path.write_bytes(gzip.compress(json.dumps(digests).encode(), mtime=0))
    assert digests == json.loads(gzip.decompress(path.read_bytes()))
