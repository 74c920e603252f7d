"""An interval's rows, kept compressed until somebody asks: most intervals are never read."""

import mmap
import threading
import zlib
from collections.abc import Callable
from functools import partial

from flowrtt.common.structs import Packed, size_of
from flowrtt.rows.arrays import as_rows

_ROWS_PER_BLOCK = 512  # small enough to stay in the cache


def _codec() -> tuple[Callable[[bytes], bytes], Callable[[bytes], bytes]]:
    """Compresses and decompresses. zlib is slower than LZ4, but it comes with Python."""
    try:
        import lz4.block
    except ImportError:
        return partial(zlib.compress, level=1), zlib.decompress
    return lz4.block.compress, lz4.block.decompress


_compress, _decompress = _codec()


def _pages(size: int) -> mmap.mmap:
    """Anonymous pages. Unlike heap memory, they go back to the system when they are freed."""
    return mmap.mmap(-1, size, mmap.MAP_PRIVATE)


class KeptRows:
    """Keeps about `usual` rows of one kind, and after that only elephants, up to twice `usual`."""

    def __init__(self, kind: str, usual: int) -> None:
        self._kind, self._usual_bytes = kind, usual * size_of(kind)
        self.size = 0  # in bytes, once unpacked
        self._blocks = _pages(4 * self._usual_bytes)  # room for rows that do not compress
        self._block_sizes: list[int] = []
        self._unpacked: memoryview | None = None
        self._unpacking = threading.Lock()

    def add(self, packed: Packed) -> int:
        """Returns the number of rows that were dropped for lack of room."""
        rows = kept = as_rows(packed, self._kind)
        if self.size >= self._usual_bytes:
            kept = rows[rows["elephant"] > 0]
        kept = kept[: (2 * self._usual_bytes - self.size) // rows.itemsize]
        for first in range(0, len(kept), _ROWS_PER_BLOCK):
            block = _compress(kept[first : first + _ROWS_PER_BLOCK].tobytes())
            self._block_sizes.append(self._blocks.write(block))
        self.size += kept.nbytes
        return len(rows) - len(kept)

    def unpacked(self) -> memoryview:
        """It is safe to call from any thread, once the last rows have been added."""
        with self._unpacking:
            if self._unpacked is None:
                rows = _pages(self.size or 1)
                with self._blocks as blocks:
                    blocks.seek(0)
                    for size in self._block_sizes:
                        rows.write(_decompress(blocks.read(size)))
                self._unpacked = memoryview(rows)[: self.size]
            return self._unpacked
