"""Reading the kernel's ring buffer, on a ring that is made here so that it can be very old."""

import struct

import pytest

from flowrtt._native import ffi, lib

SIZE, BEING_WRITTEN, DISCARDED = 64, 1 << 31, 1 << 30


class Ring:
    def __init__(self, position):
        self.taken, self._written = ffi.new("uint64_t *", position), ffi.new("uint32_t *")
        self._records, self.position = ffi.new("uint8_t[]", 2 * SIZE), position
        self._ring = ffi.new(
            "struct event_ring *", (self.taken, self._written, self._records, SIZE)
        )

    def write(self, event, flags=0):
        for byte in struct.pack("<I4x", len(event) | flags) + event + bytes(-len(event) % 8):
            self._records[self.position % SIZE] = self._records[self.position % SIZE + SIZE] = byte
            self.position += 1
        self._written[0] = self.position % 2**32

    def read(self, answer=0):
        events = []

        @ffi.callback("int(void *, void *, size_t)")
        def sink(_, event, size):
            events.append(bytes(ffi.buffer(event, size)))
            return answer

        return bool(lib.events_deliver(self._ring, sink, ffi.NULL)), events


@pytest.mark.parametrize("position", [0, 2**32 - 16, 2**33 - 40])
def test_events_keep_coming_past_four_gigabytes(position):
    ring = Ring(position)
    for turn in range(5):
        events = [bytes([turn]) * 13, b"second"]
        for event in events:
            ring.write(event)
        assert ring.read() == (True, events)
        assert ring.taken[0] == ring.position


def test_it_skips_a_discarded_record_and_waits_at_an_unfinished_one():
    ring = Ring(0)
    for event, flags in (b"gone", DISCARDED), (b"kept", 0), (b"open", BEING_WRITTEN), (b"late", 0):
        ring.write(event, flags)
    assert ring.read() == (True, [b"kept"])
    assert ring.taken[0] == 32


def test_a_sink_that_asks_for_a_pause_gets_each_event_once():
    ring = Ring(0)
    ring.write(b"first")
    ring.write(b"second")
    assert (ring.read(-1), ring.read()) == ((False, [b"first"]), (True, [b"second"]))
