"""The loaded eBPF program and the native build are the same thing."""

import random
import socket

import pytest

from flowrtt._native import ffi, lib
from flowrtt.common.structs import enum_names
from flowrtt.dataplanes.ebpf import program
from support.mixed_traffic import datagram_traffic, mixed_traffic
from support.planes import Kernel, Native, settings
from support.tcp import CLIENT, SERVER, Connection, sent_by
from support.tunnels import TUNNELS, in_vlan

VARIANTS = [
    {},
    {"method": "lomb"},
    {"method": "ale"},
    {"method": "ale", "ale": "exponential"},
    {"max_flows": 16, "idle_timeout": 1},
]


@pytest.fixture(scope="module")
def packets():
    return mixed_traffic()


@pytest.fixture(scope="module")
def datagrams():
    return datagram_traffic()


def assert_same(packets, entry, **changes):
    is_bare = entry.endswith("_ip")
    packets = [(time, frame[14 * is_bare :]) for time, frame in packets]
    native = Native(settings(**changes), 101 if is_bare else 1).play(packets)
    with Kernel(settings(**changes), entry) as loaded:
        loaded.play(packets)
        assert loaded.events == native.events != []
        assert ffi.buffer(loaded.counters())[:] == ffi.buffer(ffi.addressof(native.counters()))[:]
        size = len(ffi.buffer(loaded.table))
        assert ffi.buffer(loaded.table)[:] == ffi.buffer(native.table, size)[:]
    return native


@pytest.mark.parametrize("entry", ["flowrtt_xdp", "flowrtt_in"])
@pytest.mark.parametrize("variant", VARIANTS, ids=str)
def test_identical_samples(kernel, packets, entry, variant):
    native = assert_same(packets, entry, **variant)
    assert len(native.events) > 1000
    assert native.counters().packets[lib.OUTCOME_MALFORMED]


@pytest.mark.parametrize("entry", ["flowrtt_xdp", "flowrtt_in"])
@pytest.mark.parametrize(
    "variant",
    [{}, {"max_flows": 16, "idle_timeout": 1}, {"quic_ports": "50000", "protocols": "quic"}],
    ids=str,
)
def test_quic_and_pings(kernel, datagrams, entry, variant):
    native = assert_same(datagrams, entry, **variant)
    assert all(
        len(native.of_kind(kind)) > 10 for kind in ("handshake", "anchor", "edge", "arrival")
    )
    assert bool(native.of_kind("leg")) == ("protocols" not in variant)


def train(hosts, clock):
    """Data whose headers differ only in their numbers, which the kernel takes a short cut for."""
    connection = Connection(clock=clock, hosts=hosts)
    for n in range(12):
        connection.client(0.1, 1 + n * 100, length=100, flags="PA" if n == 3 else "A")
    return [frame for _, frame in connection.packets]


def interruptions(hosts, clock):
    """Ways to put a train off its course at its seventh packet, as (pause, frames)."""
    frames = train(hosts, clock)
    for at in range(12, len(frames[6]) - 100):
        for bit in (0x01, 0x08, 0x80):
            changed = [f[:at] + bytes([f[at] ^ bit]) + f[at + 1 :] for f in frames]
            yield 0, [changed[6], *frames[7:]]
            yield 0, changed[6:]
    other = Connection(clock=clock, hosts=hosts)
    other.client(0.1, 600, 0, "S").client(0.1, 601, flags="R").server(0.1, 601, flags="FA")
    other.server(0.1, 301, echo=0.1).server(0.1, 601, length=9)
    yield from ((0, [frame, *frames[6:]]) for _, frame in other.packets)
    yield from ((pause, frames[6:]) for pause in (0.3, 1.5))
    yield 0, [frames[6][:-1], *frames[7:]]
    yield 0, frames[5:]


@pytest.mark.parametrize("entry", ["flowrtt_xdp", "flowrtt_in", "flowrtt_in_ip"])
@pytest.mark.parametrize("clock", [0, None])
@pytest.mark.parametrize("hosts", [("192.0.2.1", "192.0.2.2"), ("2001:db8::1", "2001:db8::2")])
def test_trains_give_what_single_packets_give(kernel, hosts, clock, entry):
    packets, start = [], train(hosts, clock)[:6]
    for n, (pause, rest) in enumerate(interruptions(hosts, clock)):
        for k, frame in enumerate([*start, *rest]):
            packets.append((5 * n + k / 250 + pause * (k > 5), frame))
    assert_same(packets, entry, idle_timeout=1, elephant_packets=3, loss=True)


@pytest.mark.parametrize(
    "intruder",
    [
        Connection().client(0, 600, 0, "S"),
        Connection().client(0, 601, length=100),
        Connection().client(0, 601, 2**31 + 1),
    ],
    ids=["reopens", "sends the next data", "acknowledges"],
)
def test_a_train_notices_what_the_other_hook_did_to_its_flow(kernel, intruder):
    frames = train((CLIENT, SERVER), None)
    steps = [("flowrtt_in", frame) for frame in frames]
    steps.insert(6, ("flowrtt_out", intruder.packets[0][1]))
    tables = []
    for with_trains in (True, False):
        with Kernel(settings(), "flowrtt_in", ["flowrtt_out"]) as loaded:
            for n, (loaded.entry, frame) in enumerate(steps):
                if not with_trains:
                    loaded.send(bytes(60))
                loaded.send(frame, n / 250)
            tables.append((loaded.events, ffi.buffer(loaded.table)[:]))
    assert tables[0] == tables[1] and loaded.events


def long_trains(dice, clock):
    """A fast transfer with pauses and gaps. Now and then it is acknowledged, or its peer sends."""
    connection = Connection(clock=clock).handshake(near=0.002, far=0.002)
    time, seq, ack, servers_seq, echo = 0.01, 1, 1, 1, 0.002
    for _ in range(400):
        first, sent_at = len(connection.packets), time
        for _ in range(dice.choice([1, 3, 10, 30])):
            connection.client(sent_at, seq, servers_seq, length=100, echo=echo)
            seq += 100
        for n in range(first, len(connection.packets)):  # with one TSval, however long they take
            time += dice.choices([1e-6, 1e-4, 1e-3, 0.009, 0.21], [40, 40, 30, 3, 0.3])[0]
            connection.packets[n] = time, connection.packets[n][1]
        seq += 100 * (dice.random() < 0.02)
        if dice.random() < 0.6:
            ack, length = dice.randrange(ack, seq + 1, 100), 10 * (dice.random() < 0.1)
            connection.server(time, ack, servers_seq, length=length, echo=sent_at)
            servers_seq, echo = servers_seq + length, time
    return connection.packets


@pytest.mark.parametrize("clock", [0, None])
@pytest.mark.parametrize(
    "changes", [{}, {"elephant_packets": 3}, {"ale": "off"}, {"aqm": 1}], ids=str
)
def test_a_calm_train_gives_what_the_stages_give(kernel, clock, changes):
    """The ACKs pass the other hook, as on a router, and the controller changes its advice."""
    dice, outcomes = random.Random(1), []
    packets = long_trains(dice, clock)
    rtts_us = 0, 10_000, 10_001, 12_345, 30_000, 90_000
    advice = {
        n: (dice.choice(rtts_us), dice.choice([0, 0, 0, lib.REQUEST_ARRIVALS]))
        for n in dice.sample(range(9, len(packets)), 150)
    }
    server = socket.inet_aton(SERVER)
    acks = [(time - dice.choice([0, 0.002]), f) for time, f in packets if f[26:30] == server]
    packets = sorted([*sent_by(CLIENT, packets), *acks], key=lambda packet: packet[0])
    for with_trains in (True, False):
        with Kernel(settings(**changes), "flowrtt_out", ["flowrtt_in"]) as loaded:
            states = []
            for n, (time, frame) in enumerate(packets):
                loaded.entry = "flowrtt_in" if frame[26:30] == server else "flowrtt_out"
                if not with_trains:
                    loaded.send(bytes(60))
                loaded.send(frame, time)
                if n == 8:
                    number = loaded.of_kind("open")[0].header.flow
                    connection = loaded.table[number // 2]
                    flow = connection.flow[number % 2]
                if n in advice:
                    flow.rtt_us, flow.arrivals = advice[n]
                if n >= 8:
                    states.append(ffi.buffer(ffi.addressof(connection))[:])
            outcomes.append((loaded.events, states))
            assert len(loaded.of_kind("leg")) > 20
    assert outcomes[0] == outcomes[1]


def test_the_packets_give_every_kind_of_anchor(packets):
    anchors = Native(settings()).play(packets).of_kind("anchor")
    kinds = set(enum_names("anchor_kind", "ANCHOR_")) - {lib.ANCHOR_NONE}
    assert {anchor.header.flags for anchor in anchors} == kinds


@pytest.fixture(scope="module")
def tunnelled():
    wraps = [wrap for wrap, _ in TUNNELS.values()] + [in_vlan(5), lambda frame: frame[:80]]
    packets, dice = [], random.Random(1)
    for n, wrap in enumerate(wraps):
        connection = Connection(isns=(n << 27, n << 26), clock=0).handshake(start=n / 999).bulk(12)
        for time, frame in connection.packets:
            packets += [(time, frame := wrap(frame))] * (1 + n % 2)
            at = dice.randrange(14, min(len(frame), 130))
            packets += [(time, frame[:at] + dice.randbytes(1) + frame[at + 1 :])] * (
                dice.random() < 0.2
            )
    return sorted(packets, key=lambda packet: packet[0])


@pytest.mark.parametrize("entry", ["flowrtt_xdp", "flowrtt_in"])
@pytest.mark.parametrize("no_tunnels", [False, True])
def test_tunnels_tenants_copies_and_slices(kernel, tunnelled, entry, no_tunnels):
    native = assert_same(tunnelled, entry, no_tunnels=no_tunnels, loss=True)
    tunnels = {event.wrapping.outer_tunnel for event in native.of_kind("open")}
    assert native.outcomes()["duplicate"] > 200 and (tunnels == {0}) == no_tunnels


@pytest.mark.parametrize("entry", ["flowrtt_xdp", "flowrtt_in", "flowrtt_in_ip"])
@pytest.mark.parametrize("traffic", ["packets", "datagrams", "tunnelled"])
def test_the_build_for_kernels_without_btf(kernel, request, monkeypatch, tmp_path, entry, traffic):
    monkeypatch.setattr(program, "KERNEL_BTF", tmp_path / "absent")
    assert "without-btf" in program.object_path().name
    packets = request.getfixturevalue(traffic)
    if entry.endswith("_ip"):  # such an interface has no tags, and the kernel pads a short frame
        packets = [
            p for p in packets if p[1][12:14] in (b"\x08\x00", b"\x86\xdd") and len(p[1]) > 53
        ]
    assert_same(packets, entry, loss=True)
