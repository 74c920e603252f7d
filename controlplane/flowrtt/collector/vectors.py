"""Taking the collector's results out of its growing arrays."""

from flowrtt._native import ffi, lib
from flowrtt.common.structs import size_of
from flowrtt.errors import OUT_OF_MEMORY, FlowrttError


def take(vector: "lib.Vector", row: str) -> bytes:
    """Copies its rows, and empties it."""
    count, vector.count = vector.count, 0
    return bytes(ffi.buffer(vector.items, count * size_of(row))) if count else b""


def check_memory(collector: "lib.Collector") -> None:
    if collector.out_of_memory:
        raise FlowrttError(OUT_OF_MEMORY)
