"""Sharing the memory for arrival events among the CPUs."""

from collections.abc import Collection
from pathlib import Path

_ONLINE = Path("/sys/devices/system/cpu/online")
_OFFLINE_RING_SIZE = 512


def online_cpus(possible: int) -> Collection[int]:
    try:
        spans = [span.split("-") for span in _ONLINE.read_text().split(",")]
        return {cpu for span in spans for cpu in range(int(span[0]), int(span[-1]) + 1)}
    except (OSError, ValueError):  # a container may hide /sys
        return range(possible)


def ring_sizes(possible: int, online: Collection[int], size: int) -> list[int]:
    """In events, for each possible CPU. A virtual machine may allow for over a hundred CPUs that it
    does not have, so those get only a small ring, in case they are added later.
    """
    return [size if cpu in online else min(size, _OFFLINE_RING_SIZE) for cpu in range(possible)]
