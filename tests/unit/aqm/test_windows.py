"""Window caps, packet by packet, in the loaded program. The receiver's unit is 32 bytes."""

import random
from contextlib import contextmanager

import pytest
from scapy.layers.inet import TCP
from scapy.layers.l2 import Ether

from support.planes import START_US, Kernel, settings
from support.tcp import CLIENT, SERVER
from support.windows import AO, MD5, MPTCP, SEGMENT, Authenticated, Download, window_of

pytestmark = pytest.mark.usefixtures("kernel")
FAR_ON = 2_000_000  # an ACK number beyond the first window


@pytest.fixture(params=["flowrtt_xdp", "flowrtt_in"])
def capped(request):
    @contextmanager
    def capped(download, cap_bytes, handshake=True, segment=SEGMENT, **changes):
        """Gives a function from an ACK to the frame that is passed on."""
        with Kernel(
            settings(aqm=1, elephant_packets=1, **changes), request.param, ["flowrtt_out"]
        ) as plane:
            link = plane.program.link
            link.interface, link.verdicts_expire_us = 1, START_US + 10_000_000
            first = [*download.handshake()] * handshake
            for is_incoming, frame in [
                *first,
                (False, download.data(1, segment)),
                (False, download.data(1 + segment, segment)),
                (True, download.ack(1)),
            ]:
                plane.entry = request.param if is_incoming else "flowrtt_out"
                assert plane.send(frame)[1] == frame
            plane.program.caps[plane.of_kind("open")[0].header.flow].bytes = cap_bytes

            def passed(frame, time=1):
                return plane.send(frame, time)[1]

            passed.plane = plane
            yield passed

    return capped


@pytest.mark.parametrize("hosts", [(CLIENT, SERVER), ("2001:db8::1", "2001:db8::2")])
def test_only_the_window_and_the_checksum_change(capped, hosts):
    download, dice = Download(hosts=hosts), random.Random(1)
    with capped(download, 32_000) as passed:
        for n in range(300):
            ack = FAR_ON + n * 1000
            assert passed(download.ack(ack, dice.randrange(1001, 65536))) == download.ack(ack, 1000)
        assert passed.plane.counters().capped == 300


def test_an_unfinished_checksum_is_left_to_the_device_by_xdp(capped, request):
    download = Download()
    packet = Ether(download.ack(FAR_ON))
    pseudo_header = sum(int.from_bytes(bytes(packet)[n : n + 2]) for n in range(26, 34, 2)) + 6 + 20
    packet[TCP].chksum = pseudo_header % 0xFFFF
    with capped(download, 32_000) as passed:
        left = Ether(passed(bytes(packet)))[TCP]
    # TC is told by the kernel instead, and a test run has no such packets.
    assert left.window == 1000 and (left.chksum == packet[TCP].chksum) == (
        "flowrtt_xdp" in request.node.name
    )


def test_a_finished_checksum_that_looks_unfinished(capped):
    download = Download()
    start = download.ack(FAR_ON)
    pseudo_header = (sum(int.from_bytes(start[n : n + 2]) for n in range(26, 34, 2)) + 26) % 0xFFFF
    window = (60_000 + Ether(start)[TCP].chksum - pseudo_header) % 0xFFFF
    assert window > 1000 and Ether(download.ack(FAR_ON, window))[TCP].chksum == pseudo_header
    with capped(download, 32_000) as passed:
        assert passed(download.ack(FAR_ON, window)) == download.ack(FAR_ON, 1000)


def test_it_never_raises_a_window_or_moves_its_edge_back_by_a_unit(capped):
    download, dice, edge = Download(), random.Random(1), 1 + 60_000 * 32
    with capped(download, 32_000) as passed:
        for ack in range(1, 3_000_000, 9973):
            caps = passed.plane.program.caps
            caps[passed.plane.of_kind("open")[0].header.flow].bytes = dice.choice(
                [5000, 32_000, 90_000]
            )
            window = window_of(passed(download.ack(ack)))
            assert edge - 32 < ack + 32 * window and window <= 60_000
            edge = max(edge, ack + 32 * window)
        assert window < 3000
        assert [window_of(passed(download.ack(ack, w))) for w in (100, 0)] == [100, 0]


@pytest.mark.parametrize("scale", range(15))
def test_a_cap_takes_hold_at_every_scale_though_each_ack_moves_less_than_a_unit(capped, scale):
    download, unit = Download((7, scale)), 1 << scale
    edge = 1 + 60_000 * unit
    with capped(download, 16_384) as passed:
        for ack in range(edge - 55_000, edge + 20_000, 2 * SEGMENT):
            shown = window_of(passed(download.ack(ack))) * unit
            assert ack + shown > edge - unit
            edge = max(edge, ack + shown)
    assert shown == 16_384


def test_an_ack_may_come_in_by_another_interface_as_on_a_bond(capped):
    with capped(Download(), 32_000) as passed:
        passed.plane.program.link.interface = 7
        assert window_of(passed(Download().ack(FAR_ON))) == 1000


def test_it_leaves_ipv6_with_an_authentication_header_alone(capped):
    download = Authenticated()
    with capped(download, 32_000) as passed:
        assert passed(download.ack(FAR_ON)) == download.ack(FAR_ON)
        assert passed.plane.outcomes() == {"tcp": 7}


@pytest.mark.parametrize("segment", [SEGMENT, 3200])
def test_it_leaves_three_segments_and_no_runt(capped, segment):
    with capped(Download(), 1, segment=segment) as passed:
        assert window_of(passed(Download().ack(FAR_ON))) == 3 * segment // 32


def test_or_at_least_two_where_the_unit_is_larger_than_a_segment(capped):
    with capped(Download((7, 11)), 1) as passed:
        assert window_of(passed(Download().ack(200_000_000))) << 11 == 4096


@pytest.mark.parametrize("scales", [(None, 5), (7, None)])
def test_scaling_needs_both_hosts(capped, scales):
    with capped(Download(scales), 32_000) as passed:
        assert window_of(passed(Download().ack(FAR_ON))) == 32_000


@pytest.mark.parametrize(
    "options", [MD5, AO, MPTCP, None], ids=["md5", "ao", "mptcp", "no handshake"]
)
def test_what_it_leaves_alone(capped, options):
    download = Download(options=options or b"")
    with capped(download, 32_000, handshake=bool(options)) as passed:
        assert passed(download.ack(FAR_ON)) == download.ack(FAR_ON)
        assert not any(cap.scale and cap.has_edge for cap in passed.plane.program.caps)


def test_caps_expire_and_a_reset_is_not_touched(capped):
    with capped(Download(), 32_000) as passed:
        assert window_of(passed(Download().ack(FAR_ON), 9.9)) == 1000
        assert window_of(passed(Download().ack(FAR_ON, flags="RA"), 9.9)) == 60_000
        assert window_of(passed(Download().ack(FAR_ON + 1), 10.1)) == 60_000


def test_a_dry_run_only_counts(capped):
    with capped(Download(), 32_000, dry_run=1) as passed:
        assert passed(Download().ack(FAR_ON)) == Download().ack(FAR_ON)
        assert passed.plane.counters().capped == 1
