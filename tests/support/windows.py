"""Scripted downloads whose windows are capped, for the kernel and for the switch."""

import struct

from scapy.layers.inet import TCP
from scapy.layers.l2 import Ether

from support.tcp import CLIENT, SERVER, frame

SEGMENT = 1448
MD5, AO, MPTCP = (bytes([1, 1, kind, 18]) + bytes(16) for kind in (19, 29, 30))


def with_checksum(data):
    packet = Ether(data)
    del packet[TCP].chksum
    return bytes(packet)


def window_of(data):
    return Ether(data)[TCP].window


class Download:
    """The client sends, and the server's ACKs offer 60,000 units. A scale of None is no option."""

    def __init__(self, scales=(7, 5), hosts=(CLIENT, SERVER), options=b""):
        self._scales, self._hosts, self._options = scales, hosts, options

    def handshake(self):
        """As (is from the receiver, frame)."""
        own, peer = (b"" if s is None else struct.pack("4B", 1, 3, 3, s) for s in self._scales)
        yield False, frame(*self._hosts, (40000, 80), 0, 0, "S", options=own)
        yield True, frame(*self._hosts[::-1], (80, 40000), 0, 1, "SA", options=peer)
        yield False, frame(*self._hosts, (40000, 80), 1, 1, "A", options=self._options)

    def data(self, seq=1, length=SEGMENT):
        return frame(*self._hosts, (40000, 80), seq, 1, "A", length, self._options)

    def ack(self, ack, window=60_000, flags="A"):
        ends = *self._hosts[::-1], (80, 40000)
        return with_checksum(frame(*ends, 1, ack, flags, options=self._options, window=window))


class Authenticated(Download):
    """The same over IPv6, with an authentication header (RFC 4302) in every packet."""

    def __init__(self):
        super().__init__(hosts=("2001:db8::1", "2001:db8::2"))

    def handshake(self):
        return ((is_ack, _authenticated(data)) for is_ack, data in super().handshake())

    def data(self, *numbers):
        return _authenticated(super().data(*numbers))

    def ack(self, *numbers):
        return _authenticated(super().ack(*numbers))


def _authenticated(data):
    header = struct.pack("!BB2xII12x", 6, 4, 256, 1)
    length_and_next = struct.pack("!HB", len(data) - 54 + len(header), 51)
    return data[:18] + length_and_next + data[21:54] + header + data[54:]
