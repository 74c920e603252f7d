"""Writing a report's packed rows as text in C, without making a record of each."""

import struct
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate

from flowrtt._native import ffi, lib
from flowrtt.common.structs import Packed, enum_value, members, size_of
from flowrtt.export.formats import Format
from flowrtt.records.base import Record
from flowrtt.records.fields import Field, Kind, fields_of
from flowrtt.records.schema import ROWS
from flowrtt.rows.decoding import Context
from flowrtt.rows.names import TUNNEL_NAMES
from flowrtt.rows.sort_keys import SortOrder

_PIECE_BYTES = 1 << 20  # at most, so that the text stays in the processor's cache


class _Texts:
    """A `struct texts`, and the memory that it points to."""

    def __init__(self, texts: Iterable[str]) -> None:
        parts = [text.encode(errors="surrogateescape") for text in texts]
        self.longest, self.size = max(map(len, parts), default=0), sum(map(len, parts))
        self._bytes = ffi.from_buffer(b"".join(parts) + bytes(lib.TEXT_SLACK))
        self._bounds = ffi.new("uint32_t[]", [0, *accumulate(map(len, parts))])
        self.pointer = ffi.new("struct texts *", (self._bytes, self._bounds, len(parts)))


def _column(row: str, field: Field, context: Context) -> dict[str, int]:
    """The members of a `struct column`, except for its names."""
    assert field.kind
    column = {"kind": enum_value("COLUMN_", field.kind.name)}
    if field.kind is Kind.SHARED_TIME:
        return column | {"offset": list(context.shared_times).index(field.at)}
    if field.kind is Kind.TUNNEL:
        return column | {"offset": ffi.offsetof(f"struct {row}", field.at)}
    member = members(row)[field.at]
    return column | {
        "offset": member.offset,
        "size": struct.calcsize(member.code),
        "guard": members(row)[field.known_if].offset if field.known_if else 0,
        "has_unknown": field.unknown is not None,
        "unknown": field.unknown or 0,
    }


class _Layout:
    """A `struct layout`, and the memory that it points to."""

    def __init__(self, output: "BulkFormat", record: type[Record], context: Context) -> None:
        names, joints = output.fields(record)
        fields, row = [fields_of(record).get(name) for name in names], ROWS[record]
        texts = [output.texts_of(field, context) for field in fields]
        columns = ffi.new(
            "struct column[]",
            [
                {"names": own.pointer, **(_column(row, field, context) if field else {})}
                for field, own in zip(fields, texts, strict=True)
            ],
        )
        between, marks = _Texts(joints), _Texts([output.cell(None), output.quote])
        interfaces = ffi.new("uint32_t[]", list(context.interfaces))
        self._memory = texts, columns, between, marks, interfaces
        self.longest_line = between.size + sum(max(t.longest, lib.LONGEST_VALUE) for t in texts)
        self.pointer = ffi.new(
            "struct layout *", (columns, between.pointer, marks.pointer, interfaces, size_of(row))
        )


class BulkFormat(Format):
    """A format that is written in C. A test checks that the text equals the output of `lines`."""

    quote = ""  # around an address or a tunnel

    def __init__(self, intervals: bool, order: SortOrder | None = None) -> None:
        super().__init__(intervals, order)
        # A layout contains the names of interfaces and groups. It is cached together with those
        # names, and is built again when they change.
        self._layouts: dict[type[Record], tuple[object, _Layout]] = {}
        self._tables: dict[str, tuple[object, _Texts]] = {}
        self._buffer = bytearray(_PIECE_BYTES + lib.TEXT_SLACK)

    @abstractmethod
    def cell(self, value: object) -> str: ...

    @abstractmethod
    def fields(self, record: type[Record]) -> tuple[Sequence[str], list[str]]:
        """The names of a line's fields, and the text before each field and after the last."""

    def in_bulk(self, record: type[Record], rows: Packed, context: Context) -> Iterator[Packed]:
        if not rows:
            return
        layout = self._layout(record, context)
        times = _Texts(map(self.cell, context.shared_times.values()))
        start, left = ffi.from_buffer(rows), len(rows) // layout.pointer.row_size
        batch = ffi.new("struct batch *", (start, 0, times.pointer, context.clock_offset_us))
        while left:
            batch.count = min(left, _PIECE_BYTES // layout.longest_line)
            left -= batch.count
            size = lib.write_rows(layout.pointer, batch, ffi.from_buffer(self._buffer))
            yield memoryview(self._buffer)[:size]

    def texts_of(self, field: Field | None, context: Context) -> _Texts:
        """The texts that the numbers in a column stand for, if they stand for any."""
        if field and field.kind is Kind.INTERFACE:
            return _Texts(map(self.cell, context.interfaces.values()))
        if not (field and field.names):
            return _Texts(TUNNEL_NAMES if field and field.kind is Kind.TUNNEL else ())
        # Several columns share the groups' names, of which there may be many.
        table = context.groups.tables[field.names]
        if field.names not in self._tables or self._tables[field.names][0] is not table:
            cells = {value: self.cell(value) for value in set(table)}
            self._tables[field.names] = table, _Texts(map(cells.__getitem__, table))
        return self._tables[field.names][1]

    def _layout(self, record: type[Record], context: Context) -> _Layout:
        named = dict(context.interfaces), context.groups
        if record not in self._layouts or self._layouts[record][0] != named:
            self._layouts[record] = named, _Layout(self, record, context)
        return self._layouts[record][1]
