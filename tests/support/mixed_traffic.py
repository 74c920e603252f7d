"""Packets on which two data planes are compared."""

import gzip
import io
import random

from scapy.utils import RawPcapReader

from flowrtt_lab.demo import RECORDING
from flowrtt_lab.recording import part
from support.mice import requests, slow_start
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


def mixed_traffic(damaged=500):
    """Real TCP, with made-up connections among it; then some lost, repeated or damaged."""
    data = io.BytesIO(gzip.decompress(part(RECORDING, ".pcap.gz").read_bytes()))
    recorded = [(m.sec + m.usec / 1e9, f.ljust(m.wirelen, b"\0")) for f, m in RawPcapReader(data)]
    packets = [(time - recorded[0][0], frame) for time, frame in recorded[:5000]]
    dice = random.Random(1)
    for n in range(100):
        hosts = dice.choice([("192.0.2.7", "192.0.2.8"), ("2001:db8::7", "2001:db8::8")])
        isns, start = (dice.getrandbits(32), dice.getrandbits(32)), dice.uniform(0, 5)
        connection = Connection(n % 60, isns, dice.choice([None, 5]), hosts).handshake(start=start)
        connection.bulk(2, start=start + 0.04).server(start + 0.1, 1, sack=(MSS, 9 * MSS))
        packets += connection.packets
    packets += one_way_flows(dice)
    packets += [(time + 0.2, frame) for time, frame in dice.sample(packets, 200)]
    for time, frame in dice.sample(packets, damaged):
        at = dice.randrange(14, 54)
        packets.append((time, frame[:at] + dice.randbytes(1) + frame[at + 1 :]))
    return sorted(dice.sample(packets, len(packets) - 200))
