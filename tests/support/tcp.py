"""Scripted TCP, as an observer would see it. Numbers are relative: the first data byte is 1."""

import socket
import struct
from functools import lru_cache

FLAGS = {"F": 1, "S": 2, "R": 4, "P": 8, "A": 16, "E": 64, "C": 128, "N": 256}  # N is AccECN's AE
CLIENT, SERVER = "192.0.2.1", "198.51.100.1"
MSS = 1000


def _checksum(header):
    total = sum(struct.unpack(f"!{len(header) // 2}H", header))
    return ~(total % 0xFFFF or 0xFFFF) & 0xFFFF


@lru_cache
def _flag_bits(flags):
    return sum(FLAGS[flag] for flag in flags)


def frame(
    src, dst, ports, seq, ack, flags, length=0, options=b"", ecn=0, ttl=64, ip_id=0, window=65535
):
    bits = _flag_bits(flags) | (5 + len(options) // 4) << 12
    tcp = struct.pack("!HHIIHHI", *ports, seq % 2**32, ack % 2**32, bits, window, 0)
    return ip_frame(src, dst, 6, tcp + options + bytes(length), ecn, ttl, ip_id)


def ip_frame(src, dst, protocol, payload, ecn=0, ttl=64, ip_id=0):
    return _headers(src, dst, protocol, len(payload), ecn, ttl, ip_id) + payload


@lru_cache
def _headers(src, dst, protocol, size, ecn, ttl, ip_id):
    if ":" in src:
        ip = struct.pack("!IHBB", 6 << 28 | ecn << 20, size, protocol, ttl)
        ip += socket.inet_pton(socket.AF_INET6, src) + socket.inet_pton(socket.AF_INET6, dst)
        return bytes(12) + b"\x86\xdd" + ip
    start = struct.pack("!BBHIBB", 0x45, ecn, 20 + size, ip_id << 16 | 0x4000, ttl, protocol)
    addresses = socket.inet_aton(src) + socket.inet_aton(dst)
    checksum = struct.pack("!H", _checksum(start + addresses))
    return bytes(12) + b"\x08\x00" + start + checksum + addresses


class Connection:
    def __init__(self, port=40000, isns=(1000, 5000), clock=None, hosts=(CLIENT, SERVER)):
        """`clock` is where both timestamp clocks start; None means no timestamps."""
        self.ends = (hosts[0], port), (hosts[1], 80)
        self.isns, self.clock = isns, clock
        self.packets = []

    def _tick(self, time):
        return (self.clock + round(time * 1e6) // 1000) % 2**32

    def _send(self, side, time, seq, ack, flags="A", length=0, echo=0, sack=None, scale=None, **ip):
        """`echo` is when the packet whose timestamp it echoes passed the observer."""
        (src, src_port), (dst, dst_port) = self.ends[side], self.ends[1 - side]
        own, peer = self.isns[side], self.isns[1 - side]
        options = b"" if scale is None else bytes([1, 3, 3, scale])
        if self.clock is not None:
            options += struct.pack("!4BII", 1, 1, 8, 10, self._tick(time), self._tick(echo))
        if sack:
            options += struct.pack("!4BII", 1, 1, 5, 10, *((peer + n) % 2**32 for n in sack))
        numbers = own + seq, peer + ack
        data = frame(src, dst, (src_port, dst_port), *numbers, flags, length, options, **ip)
        self.packets.append((time, data))
        return self

    def client(self, time, seq, ack=1, flags="A", **rest):
        return self._send(0, time, seq, ack, flags, **rest)

    def server(self, time, ack, seq=1, flags="A", **rest):
        return self._send(1, time, seq, ack, flags, **rest)

    def handshake(self, near=0.01, far=0.03, start=0):
        self.client(start, 0, 0, "S").server(start + far, 1, 0, "SA", echo=start)
        return self.client(start + far + near, 1, echo=start + far)

    def bulk(self, rounds, near=0.01, far=0.03, start=0.04, window=10, seq=1, acks=True, **ip):
        """Flights of `window` segments, 1 ms apart, each of which is acknowledged."""
        for n in range(rounds * window):
            time = start + n // window * (near + far) + n % window * 0.001
            self.client(time, seq + n * MSS, length=MSS, echo=time - near, **ip)
            if acks:
                self.server(time + far, seq + (n + 1) * MSS, echo=time)
        self.packets.sort(key=lambda packet: packet[0])
        return self


def from_client(records):
    return [record for record in records if record.dst_port == 80]


def sent_by(host, packets):
    """One direction, in order of time. IPv4 only."""
    address = socket.inet_aton(host)
    own = (packet for packet in packets if packet[1][26:30] == address)
    return sorted(own, key=lambda packet: packet[0])
