"""Which real queue a download's packets get, in the loaded program."""

import select
import struct
from contextlib import contextmanager

import pytest

from flowrtt._native import lib
from flowrtt.aqm.flow_tables import packed_rate
from support.planes import START_US, Kernel, settings
from support.quic import udp_frame
from support.tcp import MSS, Connection

pytestmark = pytest.mark.usefixtures("kernel")
WAN, PRIORITY_AT, CAME_BY_AT = 9, 32, 36
OWN, FIRST, SHORT, FLOWS = 20, 21, 22, 23
V4, V6 = ("198.51.100.1", "192.0.2.7"), ("2001:db8:1::1", "2001:db8::7")


class Router:
    def __init__(self, plane):
        self.plane = plane
        plane.program.link.interface = WAN
        plane.program.link.verdicts_expire_us = START_US + 10_000_000

    def queue_of(self, frame, time=0, came_by=WAN):
        context = bytearray(192)
        struct.pack_into("I", context, CAME_BY_AT, came_by)
        self.plane.send(frame, time, bytes(context))
        handle, queue = divmod(struct.unpack_from("I", self.plane.context, PRIORITY_AT)[0], 65536)
        return queue if handle == lib.SCHEDULER_HANDLE else None

    def hosts(self):
        return [host for host in self.plane.program.hosts if host.tag]

    def place_host(self):
        (host,) = self.hosts()
        queues = host.queues[lib.LINK_DOWNLOAD]
        queues.queue, queues.first_queue, queues.short_queue = OWN, FIRST, SHORT
        queues.light_rate = queues.mice_rate = packed_rate(1e6)
        queues.mice_burst_bytes = 10_000


@contextmanager
def router(**changes):
    with Kernel(settings(aqm=1, has_wan=1, real_queues=1, **changes), "flowrtt_out") as plane:
        yield Router(plane)


def segments(count, hosts=V4, **fields):
    connection = Connection(hosts=hosts)
    for n in range(count):
        connection.client(0, 1 + n * MSS, **{"length": MSS} | fields)
    return [frame for _, frame in connection.packets]


def datagram(size=200, hosts=V4, port=5000):
    return udp_frame(*hosts, (port, 5000), bytes(size))


@pytest.mark.parametrize("hosts", [V4, V6])
def test_a_new_host_is_noted_and_then_gets_its_own_queues(hosts):
    with router() as home:
        assert home.queue_of(datagram(hosts=hosts)) == lib.QUEUE_UNPLACED
        home.place_host()
        assert home.queue_of(datagram(hosts=hosts), 1) == FIRST
        assert home.queue_of(segments(1, hosts, length=0)[0], 1) == FIRST
        assert home.queue_of(segments(1, hosts)[0], 1) == SHORT
        assert struct.pack("4I", *home.hosts()[0].address)[-1] == 7


def test_local_traffic_is_not_shaped_and_neither_is_any_once_the_controller_is_gone():
    with router() as home:
        assert home.queue_of(datagram(), came_by=WAN + 1) is None
        assert not home.hosts()
        assert home.queue_of(datagram(), 9.9) and home.queue_of(datagram(), 10.1) is None


def test_mice_lose_their_priority_past_their_allowance_and_do_not_overtake_afterwards():
    with router() as home:
        home.queue_of(datagram())
        home.place_host()
        *burst, soon, late = segments(16)
        assert [home.queue_of(frame, 1) for frame in burst] == [SHORT] * 13 + [OWN]
        assert (home.queue_of(soon, 1.05), home.queue_of(late, 1.3)) == (OWN, SHORT)


def test_a_light_flow_goes_first_only_below_its_rate():
    with router() as home:
        home.queue_of(datagram())
        home.place_host()
        (bucket,) = (bucket for bucket in home.plane.program.others if bucket.tag)
        bucket.placement.queue, bucket.placement.light_rate = FLOWS, packed_rate(1e6)
        assert {home.queue_of(datagram(1200), 1 + n / 90) for n in range(90)} == {FIRST}
        assert [home.queue_of(datagram(1200), 3 + n / 300) for n in range(60)][-40:] == [FLOWS] * 40


def test_two_flows_never_share_a_bucket():
    with router() as home:
        for port in range(1000, 1200):
            home.queue_of(datagram(port=port))
        sizes = [bucket.control.bytes for bucket in home.plane.program.others if bucket.tag]
    assert len(sizes) > 190 and set(sizes) == {len(datagram())}


def test_a_flow_that_lasts_is_managed_before_it_is_an_elephant():
    with router() as home:
        *early, late = segments(24)
        for frame in early:
            home.queue_of(frame)
        number = home.plane.of_kind("open")[0].header.flow
        control = home.plane.table[number // 2].flow[number % 2].control
        assert control.bytes == 0
        home.queue_of(late, 1.1)
        assert control.bytes == len(late)


def test_a_long_train_keeps_its_host_alive_and_the_next_train_finds_its_own():
    with router() as home:
        home.queue_of(datagram())
        home.place_host()
        for n, frame in enumerate(segments(40)):
            assert home.queue_of(frame, n / 200) in (SHORT, OWN)
        (host,) = home.hosts()
        assert host.last_us >= START_US + 185_000
        others = segments(3, (V4[0], "192.0.2.8"))
        assert {home.queue_of(frame, 0.2) for frame in others} == {lib.QUEUE_UNPLACED}


def test_the_controller_is_told_of_a_host_that_is_new_or_has_long_been_silent():
    with router() as home:
        wakings = []
        for time, host in (0, 7), (1, 7), (2, 8), (9, 7), (25, 7):
            home.queue_of(datagram(hosts=(V4[0], f"192.0.2.{host}")), time)
            wakings.append(home.plane.program.link.host_wakings)
    assert wakings == [1, 1, 2, 2, 3]


@pytest.mark.parametrize("entry", ["flowrtt_wan_in", "flowrtt_wan_out"])
def test_the_burst_that_reaches_the_alarm_wakes_the_controller_once(entry):
    with Kernel(settings(aqm=1, has_wan=1, real_queues=1), entry) as plane:
        link = plane.program.link + (entry == "flowrtt_wan_out")
        link.alarm_bytes, frame, plane.draining = 3000, datagram(1200), False
        with select.epoll() as wakings:
            wakings.register(plane.program.map_fd("events"), select.EPOLLIN | select.EPOLLET)
            woken = []
            for _ in range(4):
                plane.send(frame)
                woken.append(bool(wakings.poll(0.2)))
    assert woken == [False, False, True, False]
