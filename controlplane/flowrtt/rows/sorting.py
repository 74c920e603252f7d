"""Sorting any number of packed rows, in little memory, just as their records would be sorted.

The rows are sorted a run at a time, and each full run goes to a temporary file. Only the keys stay
in memory. Any stretch of the final order then consists of one stretch from each run.
"""

import tempfile
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from flowrtt.common.structs import Packed, size_of
from flowrtt.errors import FlowrttError
from flowrtt.records.base import Record
from flowrtt.records.fields import Kind, fields_of
from flowrtt.records.schema import ROWS
from flowrtt.rows.arrays import Rows, as_rows, rounded_column
from flowrtt.rows.sort_keys import SortOrder

ROWS_PER_RUN, ROWS_PER_PIECE = 1 << 16, 1 << 14
# Rows from different reports count their times from different moments. Sorted rows all have this
# offset, with which an unsigned time can stand for one before 1970 too.
CLOCK_OFFSET_US = -(2**63)


def sort_keys(record: type[Record], rows: Rows, order: SortOrder) -> NDArray[Any]:
    """Keys whose stable, ascending order is `order`. Unknown values are NaN, and so come last."""
    name = order.fields.get(record)
    if not name:
        return np.zeros(len(rows), np.uint8)
    field = fields_of(record)[name]
    if field.kind is Kind.ADDRESS:
        ports = rows[f"{name}_port"].astype(">u2").view(np.uint8).reshape(-1, 2)
        ends = np.concatenate([rows[name], ports], axis=1)
        return (~ends if order.descending else ends).view(f"S{ends.shape[1]}").ravel()
    if field.kind is Kind.TIME:  # a double would not tell their microseconds apart
        return ~rows[field.at] if order.descending else rows[field.at].copy()
    values = rounded_column(record, rows, name)
    return -values if order.descending else values


class SortedRows:
    """Takes rows of one kind, and then gives them back once."""

    def __init__(self, record: type[Record], order: SortOrder) -> None:
        self._record, self._order, self._row = record, order, ROWS[record]
        self._size = size_of(self._row)
        self._times = [f.at for f in fields_of(record).values() if f.kind is Kind.TIME]
        self._run = bytearray()
        self._keys: list[NDArray[Any]] = []  # of each run in the file
        self._file: IO[bytes] | None = None

    def add(self, packed: Packed, clock_offset_us: int) -> None:
        start = len(self._run)
        self._run += packed
        for member in self._times if packed else ():
            shift_us = np.uint64((clock_offset_us - CLOCK_OFFSET_US) % 2**64)
            as_rows(memoryview(self._run)[start:], self._row)[member] += shift_us
        if len(self._run) >= ROWS_PER_RUN * self._size:
            self._store_run()

    def take(self) -> Iterator[Packed]:
        """All the rows so far, in order, a piece at a time."""
        if not self._file:
            if self._run:
                yield self._sorted_run()[0]
            return
        self._store_run()
        file, self._file = self._file, None
        ends = np.cumsum([len(keys) for keys in self._keys])
        keys, self._keys = np.concatenate(self._keys), []
        order = np.argsort(keys, kind="stable")
        del keys
        with file:
            for first in range(0, len(order), ROWS_PER_PIECE):
                yield self._fetch(file, order[first : first + ROWS_PER_PIECE], ends)

    def _picked(self, packed: Packed | bytearray, indices: NDArray[np.intp]) -> Packed:
        """NumPy copies plain bytes much faster than the members of a struct."""
        return np.frombuffer(packed, np.uint8).reshape(-1, self._size).take(indices, 0).ravel().data

    def _sorted_run(self) -> tuple[Packed, NDArray[Any]]:
        run, self._run = memoryview(self._run), bytearray()
        keys = sort_keys(self._record, as_rows(run, self._row), self._order)
        order = np.argsort(keys, kind="stable")
        return self._picked(run, order), keys[order]

    def _store_run(self) -> None:
        packed, keys = self._sorted_run()
        self._keys.append(keys)
        try:
            self._file = self._file or tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
            while packed:
                packed = packed[self._file.write(packed) :]
        except OSError as error:
            raise FlowrttError(
                f"cannot keep the records that --sort is sorting: {error.strerror}; "
                "set TMPDIR to a folder with more room"
            ) from None

    def _fetch(self, file: IO[bytes], wanted: NDArray[np.intp], ends: NDArray[np.intp]) -> Packed:
        """The rows at these places in the file, whose runs end at `ends`."""
        places = np.sort(wanted)
        stretches = []
        for stretch in filter(len, np.split(places, places.searchsorted(ends))):
            file.seek(int(stretch[0]) * self._size)
            stretches.append(file.read(len(stretch) * self._size))
        return self._picked(b"".join(stretches), places.searchsorted(wanted))
