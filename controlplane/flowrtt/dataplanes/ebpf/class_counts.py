"""The counters in a dump of classes. There may be thousands, so they are unpacked with NumPy."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowrtt.dataplanes.ebpf import tc_socket as tc

# Everything in a message is aligned to 32-bit words, and these positions count such words.
_HANDLE, _ATTRIBUTES = 6, 9  # from the start of a message
# From the start of the statistics attribute, whose first word is its length and its kind.
_SENT_BYTES, _DROPS, _PACKETS, _BACKLOG = (1 + offset // 4 for offset in tc.COUNT_OFFSETS)


class ClassCounts(NamedTuple):
    number: NDArray[np.int64]  # the minor part of each class's handle
    sent_bytes: NDArray[np.int64]
    drops: NDArray[np.int64]
    waiting_packets: NDArray[np.int64]
    waiting_bytes: NDArray[np.int64]


def class_counts(dump: tc.Dump, major: int) -> ClassCounts | None:
    """Of the classes of the qdisc with that major number. None if it has none."""
    words, halves = np.frombuffer(dump.data, np.uint32), np.frombuffer(dump.data, np.uint16)
    starts = np.array(dump.starts, np.int64) // 4
    starts = starts[words[starts + _HANDLE] >> 16 == major]
    at = starts + _ATTRIBUTES
    # Every class has statistics. An attribute begins with its length and its kind, of 16 bits each.
    while (is_other := halves[2 * at + 1] != tc.STATISTICS).any():
        at += (halves[2 * at] + 3) // 4 * is_other
    if not len(at):
        return None
    sent_bytes = words[at[:, None] + (_SENT_BYTES, _SENT_BYTES + 1)].view(np.int64).ravel()
    others = words[at + np.array([[_DROPS], [_PACKETS], [_BACKLOG]])].astype(np.int64)
    return ClassCounts(words[starts + _HANDLE].astype(np.int64) & 0xFFFF, sent_bytes, *others)
