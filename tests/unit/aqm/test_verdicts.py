"""Verdicts, packet by packet, in the loaded program."""

import struct
from contextlib import contextmanager

import pytest
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import Dot1Q, Ether

from flowrtt.dataplanes.ebpf.libbpf import call
from flowrtt.policy import Verdict
from support.planes import START_US, Kernel, settings
from support.policies import write_verdict
from support.quic import Quic, pings, udp_frame
from support.tcp import MSS, SERVER, Connection, sent_by
from support.tunnels import ENDS, ETHER, vxlan

pytestmark = pytest.mark.usefixtures("kernel")
PASS, DROP = -1, 2
V4, V6 = ("192.0.2.1", "192.0.2.2"), ("2001:db8::1", "2001:db8::2")


class ManagedFlow:
    """An elephant with an RTT of 40 ms, on a link of 8 Mb/s whose verdicts last for 10 s."""

    def __init__(self, plane, verdict, hosts):
        self.plane, self._connection, self._seq = plane, Connection(hosts=hosts), 1
        link = plane.program.link
        link.interface, link.ps_per_byte = 1, 1_000_000
        link.verdicts_expire_us = START_US + 10_000_000
        self.send(0)
        number = plane.of_kind("arrival")[0].header.flow
        self.state = plane.table[number // 2].flow[number % 2]
        self.state.rtt_us = 40_000
        write_verdict(self.state.control.verdict, verdict)

    def frame(self, ecn=0, length=MSS):
        self._connection.client(0, self._seq, length=length, ecn=ecn)
        self._seq += length
        return self._connection.packets[-1][1]

    def send(self, time, context=None, **fields):
        return self.plane.send(self.frame(**fields), time, context)[0]

    def dropped(self, times, **fields):
        return [time for time in times if self.send(time, **fields) == DROP]


@contextmanager
def managed(verdict, hosts=V4, **changes):
    with Kernel(settings(elephant_packets=1, aqm=1, **changes), "flowrtt_out") as plane:
        yield ManagedFlow(plane, verdict, hosts)


def milliseconds(first, end, step=2):
    return [ms / 1000 for ms in range(first, end, step)]


@pytest.mark.parametrize("hosts", [V4, V6])
@pytest.mark.parametrize("ecn", [1, 2, 3])
def test_a_capable_packet_gets_ce_a_right_checksum_and_no_other_change(hosts, ecn):
    with managed(Verdict(probability=1), hosts) as flow:
        expected = Connection(hosts=hosts).client(0, 1 + MSS, length=MSS, ecn=3).packets[0][1]
        assert flow.plane.send(flow.frame(ecn), 0.01) == (PASS, expected)
        assert (flow.plane.counters().marked, flow.plane.counters().dropped) == (1, 0)


def test_others_are_dropped_but_never_a_pure_ack():
    with managed(Verdict(probability=1)) as flow:
        assert (flow.send(0.01), flow.send(0.02, length=0)) == (DROP, PASS)
    with managed(Verdict(probability=1, drop=True)) as flow:
        assert flow.send(0.01, ecn=2) == DROP


def test_a_probability():
    with managed(Verdict(probability=0.25)) as flow:
        # The kernel's dice take no seed. Chance passes these bounds once in 20 million runs.
        assert len(flow.dropped(milliseconds(2, 8002))) == pytest.approx(1000, rel=0.15)


def test_a_signal_is_single_and_at_most_one_in_an_rtt():
    with managed(Verdict(signal=True)) as flow:
        assert flow.dropped(milliseconds(10, 20)) == [0.01]
        write_verdict(flow.state.control.verdict, Verdict(signal=True))
        assert flow.dropped(milliseconds(20, 500)) == [0.062]
    with managed(Verdict(repeat=True)) as flow:
        assert flow.dropped(milliseconds(10, 150)) == [0.01, 0.062, 0.114]


def test_the_virtual_queue_is_checked_for_each_packet():
    """A packet takes 1.054 ms, so the sixth of a burst waits for over 5."""
    with managed(Verdict(probability=1, min_queue_ms=5)) as flow:
        assert [flow.send(1) for _ in range(7)] == [PASS] * 5 + [DROP] * 2
        assert flow.send(1.002) == PASS


@pytest.mark.parametrize(("min_rate_bps", "drops"), [(3.9e6, True), (4.1e6, False)])
def test_the_flows_rate_is_checked_too(min_rate_bps, drops):
    with managed(Verdict(probability=1, min_rate_bps=min_rate_bps)) as flow:
        assert bool(flow.dropped(milliseconds(2, 200))) == drops


def test_a_flow_without_an_rtt_is_judged_by_its_present_rate():
    """QUIC often has none, or loses it."""
    with managed(Verdict(probability=1, min_rate_bps=2e6)) as flow:
        assert not flow.dropped(milliseconds(10, 200, 10))
        flow.state.rtt_us = 0
        assert flow.dropped(milliseconds(200, 500))[-50:] == milliseconds(400, 500)
        flow.dropped(milliseconds(500, 720, 10))
        assert not flow.dropped(milliseconds(720, 900, 10))


def test_verdicts_expire():
    with managed(Verdict(probability=1)) as flow:
        assert flow.dropped([9.99, 10.01]) == [9.99]


def test_a_dry_run_only_counts():
    with managed(Verdict(probability=1), dry_run=1) as flow:
        for frame in (flow.frame(ecn=2), flow.frame(ecn=0)):
            assert flow.plane.send(frame, 0.01) == (PASS, frame)
        assert (flow.plane.counters().marked, flow.plane.counters().dropped) == (1, 1)


def test_a_signal_passes_over_super_packets_and_counts_their_segments():
    context = bytearray(192)
    struct.pack_into("I", context, 176, 25)  # gso_size, which makes 40 segments
    with managed(Verdict(repeat=True)) as flow:
        hits = flow.dropped(milliseconds(100, 9700, 60), context=bytes(context))
        assert len(hits) < 20  # 4 are expected, and 20 come once in 200 million runs
        assert flow.plane.counters().dropped == 40 * len(hits)
        assert flow.send(9.9) == DROP


def test_other_traffic_is_judged_by_bucket():
    ether = Ether(src="02:00:00:00:00:01", dst="02:00:00:00:00:02") / Dot1Q()
    datagram = lambda tos: bytes(ether / IP(src=V4[0], dst=V4[1], tos=tos) / UDP(chksum=0))  # noqa: E731
    with managed(Verdict()) as flow:
        assert flow.plane.send(datagram(2), 1) == (PASS, datagram(2))
        (bucket,) = (bucket for bucket in flow.plane.program.others if bucket.control.bytes)
        write_verdict(bucket.control.verdict, Verdict(probability=1))
        assert flow.plane.send(datagram(2), 1) == (PASS, datagram(3))
        assert flow.plane.send(datagram(0), 1)[0] == DROP


@pytest.mark.parametrize(("min_rate_bps", "drops"), [(70e3, True), (90e3, False)])
def test_a_bucket_is_signalled_only_above_the_verdicts_rate(min_rate_bps, drops):
    voice = udp_frame(*V4, (5000, 5000), bytes(158))  # 80 kb/s
    with managed(Verdict()) as flow:
        for bucket in flow.plane.program.others:
            write_verdict(bucket.control.verdict, Verdict(repeat=True, min_rate_bps=min_rate_bps))
        fates = {flow.plane.send(voice, time)[0] for time in milliseconds(0, 2000, 20)}
    assert (DROP in fates) == drops


def test_on_a_preemptible_kernel_a_packet_passes_while_another_program_has_its_cpu():
    with managed(Verdict(probability=1), preemptible=1) as flow:
        assert (flow.send(0.01), flow.send(0.02)) == (DROP, DROP)
        claims = struct.pack("Q", 1) * call("libbpf_num_possible_cpus")
        call("bpf_map_update_elem", flow.plane.program.map_fd("cpu_claims"), bytes(4), claims, 0)
        assert flow.send(0.03) == PASS
        assert flow.plane.outcomes() == {"tcp": 3, "contended": 1}


@pytest.mark.parametrize("outer_ecn", [0, 2])
def test_in_a_tunnel_the_outer_header_decides_and_is_marked(outer_ecn):
    def wrapped(frame, ecn):
        return vxlan(7, ETHER / IP(**ENDS, tos=ecn))(frame)

    with Kernel(settings(aqm=1, elephant_packets=1), "flowrtt_out") as plane:
        flow = ManagedFlow(plane, Verdict(probability=1), V4)
        inner = flow.frame(ecn=2)
        verdict, left = plane.send(wrapped(inner, outer_ecn), 1)
    assert (verdict, left) == (PASS, wrapped(inner, 3)) if outer_ecn else verdict == DROP


def test_a_quic_elephant_has_a_verdict_of_its_own_and_a_mouse_its_buckets():
    with Kernel(settings(elephant_packets=5, aqm=1), "flowrtt_out") as plane:
        link = plane.program.link
        link.interface, link.verdicts_expire_us = 1, START_US + 10_000_000
        data = sent_by(SERVER, Quic().download(1).packets)
        plane.play(data[:10])
        number = plane.of_kind("open")[0].header.flow
        for bucket in plane.program.others:
            write_verdict(bucket.control.verdict, Verdict(probability=1))
        mouse = sent_by(SERVER, Quic(5).download(1).packets)[:4] + pings([0.01])
        assert {plane.send(frame, time)[0] for time, frame in mouse} == {DROP}
        assert plane.send(data[10][1], 1)[0] == PASS
        write_verdict(
            plane.table[number // 2].flow[number % 2].control.verdict, Verdict(probability=1)
        )
        assert plane.send(data[11][1], 1)[0] == DROP


def test_a_classic_verdict_drops_ect_1_and_marks_ect_0():
    with managed(Verdict(probability=1, classic=True)) as flow:
        assert [flow.send(0.01, ecn=ecn) for ecn in (1, 2, 3)] == [DROP, PASS, PASS]


SUPER_PACKETS = {
    "tcp": (lambda: Connection().client(0, 1, length=3000).packets[0][1], {}),
    "udp": (lambda: udp_frame(*V4, (5, 5), bytes(3000)), {}),
    "quic": (lambda: udp_frame(*V4, (5, 443), Quic().short(0, 3000)), {}),
    "tunnel": (lambda: vxlan(7)(SUPER_PACKETS["tcp"][0]()), {}),
    "unopened tunnel": (lambda: vxlan(7)(SUPER_PACKETS["tcp"][0]()), {"no_tunnels": True}),
}


@pytest.mark.parametrize("overhead", [0, 22, -14])
@pytest.mark.parametrize("name", SUPER_PACKETS)
def test_each_segment_of_a_super_packet_brings_its_headers_and_the_overhead(name, overhead):
    make, changes = SUPER_PACKETS[name]
    context = bytearray(192)
    struct.pack_into("I", context, 164, 3)  # gso_segs
    struct.pack_into("I", context, 176, 1000)  # gso_size
    with Kernel(settings(aqm=1, **changes), "flowrtt_out") as plane:
        link = plane.program.link
        link.interface, link.overhead = 1, overhead
        plane.send(make(), 0, bytes(context))
        assert link.bytes == 3 * (len(make()) - 2000 + overhead)
