"""A capture's records as the columns of an Arrow table, without a Python object for each."""

import inspect
from collections.abc import Iterable, Iterator, Sequence
from importlib import import_module
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray

from flowrtt._native import ffi, lib
from flowrtt.capture import analysing, read, settings_from
from flowrtt.common.structs import count_of, members, size_of
from flowrtt.dataplanes.capture.sources import Paths
from flowrtt.errors import FlowrttError
from flowrtt.export.growing_columns import Numbers, Texts, column_for
from flowrtt.records import Diagnosis, Flow, Summary
from flowrtt.records.base import Record, printed_name
from flowrtt.records.fields import Kind, fields_of
from flowrtt.records.schema import ROWS
from flowrtt.rows.arrays import as_rows, rounded_column
from flowrtt.rows.names import Table, tunnel_text
from flowrtt.rows.report import Report

if TYPE_CHECKING:
    import pyarrow

_RECORDS: dict[str, type[Record]] = {"flows": Flow, "summaries": Summary, "diagnoses": Diagnosis}
_ROWS_PER_BATCH = 1 << 13  # few enough to stay in the cache while each column is picked out
_NOTHING = Report(0, b"", b"", False, 0, {})


class _Batch:
    """The rows of one kind in some reports, which may differ in their times."""

    def __init__(self, arrow: Any, record: type[Record], reports: Sequence[Report]) -> None:
        self._arrow, self._record, self._reports = arrow, record, reports
        self._row = ROWS[record]
        parts = [getattr(report, f"{self._row}s") for report in reports]
        self._counts = [count_of(part, self._row) for part in parts]
        self._packed = b"".join(parts)
        self._rows = as_rows(self._packed, self._row)

    def column(self, name: str) -> "Numbers | Texts | pyarrow.Array":
        field, rows, reports = fields_of(self._record)[name], self._rows, self._reports
        match field.kind:
            case Kind.ADDRESS:
                return self._addresses(field.at)
            case Kind.NAME:
                table = reports[-1].group_names.tables[field.names]
                kind = "int32" if field.names == "groups" else "int8"
                return self._named(rows[field.at], table, kind)
            case Kind.INTERFACE:
                numbers, places = np.unique(rows[field.at], return_inverse=True)
                return self._named(places, [*map(reports[-1].interfaces.get, numbers.tolist())])
            case Kind.TUNNEL:
                return self._tunnels()
            case Kind.SHARED_TIME:
                times = np.repeat([float(report.time) for report in reports], self._counts)
                return Numbers(times, np.ones(len(rows), bool))
            case Kind.TIME:
                offsets_us = np.repeat([report.clock_offset_us for report in reports], self._counts)
                times = (rows[field.at].astype(np.int64) + offsets_us) / 1e6
                return Numbers(times, np.ones(len(rows), bool))
        values = rounded_column(self._record, rows, name)
        is_known = ~np.isnan(values)
        if field.kind in (Kind.INTEGER, Kind.ROUNDED):
            kind = "int32" if rows.dtype[field.at].itemsize < 4 else "int64"
            return Numbers(np.where(is_known, values, 0).astype(kind), is_known)
        return Numbers(values, is_known)

    def _addresses(self, member: str) -> Texts:
        count = len(self._rows)
        text, ends = bytearray(count * lib.LONGEST_VALUE), np.zeros(count + 1, np.int32)
        first = ffi.from_buffer(memoryview(self._packed)[members(self._row)[member].offset :])
        lib.write_addresses(
            first,
            size_of(self._row),
            count,
            ffi.from_buffer(text),
            ffi.from_buffer("int32_t[]", ends[1:]),
        )
        return Texts(text[: ends[-1]], ends[1:])

    def _named(self, places: NDArray[Any], table: Table, kind: str = "int32") -> "pyarrow.Array":
        """Arrow wants each name only once in a dictionary, and no null there."""
        names = dict.fromkeys(name for name in table if name is not None)
        numbers = {name: n for n, name in enumerate(names)}
        codes = np.array([-1 if name is None else numbers[name] for name in table], kind)[places]
        return self._arrow.DictionaryArray.from_arrays(
            self._arrow.array(codes, mask=codes < 0), self._arrow.array(names, "string")
        )

    def _tunnels(self) -> "pyarrow.Array":
        ids, outer, inner = (
            self._rows[name].astype(np.int64)
            for name in ("tunnel_id", "outer_tunnel", "inner_tunnel")
        )
        found, places = np.unique(ids << 16 | outer << 8 | inner, return_inverse=True)
        texts = [tunnel_text(n >> 16, n >> 8 & 255, n & 255) for n in found.tolist()]
        return self._named(places, texts)


def _batched(reports: Iterable[Report], row: str) -> Iterator[list[Report]]:
    """There is at least one batch, so that an empty table has its columns too."""
    batch, count = list[Report](), 0
    for report in reports:
        if rows := getattr(report, f"{row}s"):
            if count >= _ROWS_PER_BATCH:
                yield batch
                batch, count = [], 0
            batch.append(report)
            count += count_of(rows, row)
    yield batch or [_NOTHING]


def table_of(record: type[Record], reports: Iterable[Report]) -> "pyarrow.Table":
    try:
        arrow = import_module("pyarrow")
    except ImportError:
        raise FlowrttError("columns need PyArrow; install it with: pip install pyarrow") from None
    columns: dict[str, Any] = {}
    for some in _batched(reports, ROWS[record]):
        batch = _Batch(arrow, record, some)
        for name in fields_of(record):
            part = batch.column(name)
            if name not in columns:
                columns[name] = column_for(arrow, part)
            columns[name].append(part)
    return arrow.table({printed_name(name): column.whole() for name, column in columns.items()})


def read_columns(
    path: Paths, records: Literal["flows", "summaries", "diagnoses"], **options: Any
) -> "pyarrow.Table":
    """One of the lists that `read` gives with the same options, as a table for pandas or Polars."""
    if records not in _RECORDS:
        raise FlowrttError(f"records is {records!r}; choose one of {', '.join(_RECORDS)}")
    inspect.signature(read).bind(path, **options)  # refuses an option that `read` lacks
    with analysing(path, settings_from(options)) as controller:
        return table_of(_RECORDS[records], controller.reports())
