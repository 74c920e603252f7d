"""Packets on which two data planes are compared."""

import gzip
import io
import random

from scapy.utils import RawPcapReader

from flowrtt_lab.demo import RECORDING
from flowrtt_lab.recording import part
from support.tcp import MSS, Connection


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
    packets += [(time + 0.2, frame) for time, frame in dice.sample(packets, 200)]
    for time, frame in dice.sample(packets, damaged):
        at = dice.randrange(14, 54)
        packets.append((time, frame[:at] + dice.randbytes(1) + frame[at + 1 :]))
    return sorted(dice.sample(packets, len(packets) - 200))
