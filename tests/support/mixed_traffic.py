"""Packets on which two data planes are compared."""

import gzip
import io
import random

from scapy.utils import RawPcapReader

from flowrtt_lab.recording import part
from support.captures import STEADY
from support.mice import requests, slow_start
from support.quic import Quic, pings, udp_frame
from support.tcp import CLIENT, MSS, SERVER, Connection, sent_by


def one_way_flows(dice):
    """Every kind of anchor, and flows that grow large enough for a tracker, from either side."""
    for port in range(1000, 1060):
        connection = Connection(port, clock=dice.choice([None, 5]))
        if port % 3:
            requests(connection.handshake(), [0.04, 0.08, 0.5, 0.9])
        slow_start(connection, 1.3, (10, 20, 40)[: dice.randint(2, 3)], seq=401)
        connection.server(1.5, 401, 2001, "AEN", sack=(MSS, 9 * MSS))
        start = dice.uniform(0, 4)
        for time, frame in sent_by(dice.choice([CLIENT, SERVER]), connection.packets):
            yield start + time, frame


def mixed_traffic(damaged=500, namesakes=True):
    """Real TCP, with made-up connections among it; then some lost, repeated or damaged.

    Some connections have the same ports. Without `namesakes`, such connections lie well apart.
    """
    data = io.BytesIO(gzip.decompress(part(STEADY, ".pcap.gz").read_bytes()))
    recorded = [(m.sec + m.usec / 1e9, f.ljust(m.wirelen, b"\0")) for f, m in RawPcapReader(data)]
    packets = [(time - recorded[0][0], frame) for time, frame in recorded[:5000]]
    dice = random.Random(1)
    for n in range(100):
        hosts = dice.choice([("192.0.2.7", "192.0.2.8"), ("2001:db8::7", "2001:db8::8")])
        isns, start = (dice.getrandbits(32), dice.getrandbits(32)), dice.uniform(0, 5)
        start = start if namesakes else start / 5 + 3 * (n // 60)
        connection = Connection(n % 60, isns, dice.choice([None, 5]), hosts).handshake(start=start)
        connection.bulk(2, start=start + 0.04).server(start + 0.1, 1, sack=(MSS, 9 * MSS))
        packets += connection.packets
    packets += one_way_flows(dice)
    packets += [(time + 0.2, frame) for time, frame in dice.sample(packets, 200)]
    for time, frame in dice.sample(packets, damaged):
        at = dice.randrange(14, 54)
        packets.append((time, frame[:at] + dice.randbytes(1) + frame[at + 1 :]))
    return sorted(dice.sample(packets, len(packets) - 200))


def datagram_traffic(damaged=300, with_pings=True):
    """Handshakes of every kind and from every view, spin of every kind, and other UDP."""
    dice, packets = random.Random(2), []
    for port in range(2000, 2150):
        hosts = dice.choice([(CLIENT, SERVER)] * 3 + [("2001:db8::7", "2001:db8::8")])
        quic = Quic(
            port,
            dice.choice([443, 443, 50_000]),
            dice.choice([1, 2]),
            hosts,
            dice.random() < 0.3,
            dice.choice([(8, 8), (0, 20)]),
        )
        if port % 7 == 0:
            quic.hello(-0.3).send(-0.2, 1, quic.long(1, dice.choice(["retry", "initial"]), 90))
        if port % 5 == 0:
            quic.send(0.001, 0, quic.long(0, "0-rtt", 300)).hello(0.002, token=bytes(80))
        if port % 4:
            quic.handshake()
        quic.download(
            3, window=8, spins=dice.choice([True, False, "random"]), span=dice.random(), last=300
        )
        if port % 9 == 0:
            quic.handshake(start=3)
        own = quic.packets
        if hosts[0] == CLIENT and port % 3:
            own = sent_by(dice.choice(hosts), own)
        start = dice.uniform(1, 4)
        packets += [(start + time, frame) for time, frame in own if dice.random() > 0.03]
    ports = [(5, dice.choice([53, 443])) for _ in range(200)]
    packets += [
        (dice.uniform(0, 4), udp_frame(CLIENT, SERVER, p, dice.randbytes(dice.randrange(99))))
        for p in ports
    ]
    if with_pings:
        packets += pings([0.03, None, 0.7] * 4) + pings(
            [0.01] * 9, hosts=("2001:db8::7", "2001:db8::8")
        )
    for time, frame in dice.sample(packets, damaged):
        at = dice.randrange(14, min(len(frame), 110))
        packets += [(time, frame[:at] + dice.randbytes(1) + frame[at + 1 :]), (time + 1e-4, frame)]
    return sorted(packets, key=lambda packet: packet[0])
