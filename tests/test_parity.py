"""The loaded eBPF program and the native build are the same thing."""

import gzip
import io
import random

import pytest
from scapy.utils import RawPcapReader

from flowrtt._native import ffi, lib
from flowrtt_lab.demo import RECORDING
from flowrtt_lab.recording import part
from support.planes import Kernel, Native, settings
from support.tcp import MSS, Connection

VARIANTS = [
    {},
    {"method": "lomb"},
    {"method": "ale"},
    {"method": "ale", "ale": "exponential"},
    {"max_flows": 16, "idle_timeout": 1},
]


@pytest.fixture(scope="module")
def packets():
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
    for time, frame in dice.sample(packets, 500):
        at = dice.randrange(14, 54)
        packets.append((time, frame[:at] + dice.randbytes(1) + frame[at + 1 :]))
    return sorted(dice.sample(packets, len(packets) - 200))


@pytest.mark.parametrize("entry", ["flowrtt_xdp", "flowrtt_in"])
@pytest.mark.parametrize("variant", VARIANTS, ids=str)
def test_identical_samples(kernel, packets, entry, variant):
    native = Native(settings(**variant)).play(packets)
    with Kernel(settings(**variant), entry) as loaded:
        loaded.play(packets)
        assert loaded.events == native.events
        assert ffi.buffer(loaded.counters())[:] == ffi.buffer(ffi.addressof(native.counters()))[:]
        size = len(ffi.buffer(loaded.table))
        assert ffi.buffer(loaded.table)[:] == ffi.buffer(native.table, size)[:]
    assert len(native.events) > 1000
    assert native.counters().packets[lib.OUTCOME_MALFORMED]
