"""Making records from packed rows, as the schema describes them.

It works through a block of rows one field at a time, so that most of the loops run in C.
"""

import struct
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from functools import cache
from itertools import chain, repeat
from typing import Any, NamedTuple, TypeVar, cast

from flowrtt._native import lib
from flowrtt.common.structs import Packed, members, size_of
from flowrtt.common.subnets import address_text
from flowrtt.records.base import Record
from flowrtt.records.fields import Field, Kind, fields_of
from flowrtt.records.schema import ROWS
from flowrtt.rows.names import GroupNames, tunnel_text

_ROWS_PER_BLOCK = 1024
_R = TypeVar("_R", bound=Record)


class Context(NamedTuple):
    """What the rows of a report do not hold, since it is the same for all of them."""

    shared_times: Mapping[str, float]  # by field
    groups: GroupNames
    interfaces: Mapping[int, str]
    clock_offset_us: int = 0  # from the data plane's clock to Unix time


# Takes a block of rows, and gives one field's value in each of them.
_Reader = Callable[[Any, Context], Iterable[Any]]


def _numbers(row: str, member: str) -> Callable[[Any], Any]:
    offset, code = members(row)[member]
    size = struct.calcsize(code)
    every_row = slice(offset // size, None, size_of(row) // size)
    return lambda block: block.cast(code)[every_row]


def _addresses(row: str, member: str) -> _Reader:
    offset = members(row)[member].offset
    layout = struct.Struct(f"{offset}x16s{size_of(row) - offset - 16}x")
    return lambda block, _: [address_text(packed) for (packed,) in layout.iter_unpack(block)]


def _number_reader(row: str, field: Field) -> _Reader:
    """NaN is the only float that differs from itself."""
    numbers, unknown, table = _numbers(row, field.at), field.unknown, field.names
    match field.kind:
        case Kind.DECIMAL:
            return lambda block, _: [round(x, 3) if x == x else None for x in numbers(block)]
        case Kind.ROUNDED:
            return lambda block, _: [round(x) if x == x else None for x in numbers(block)]
        case Kind.LOSS:
            units = lib.LOSS_UNITS
            return lambda block, _: [
                None if n == unknown else 100 * n / units for n in numbers(block)
            ]
        case Kind.TIME:
            return lambda block, c: [(us + c.clock_offset_us) / 1e6 for us in numbers(block)]
        case Kind.NAME:
            return lambda block, c: map(c.groups.tables[table].__getitem__, numbers(block))
        case Kind.INTERFACE:
            return lambda block, c: map(c.interfaces.get, numbers(block))
    return lambda block, _: [None if n == unknown else n for n in numbers(block)]


def _reader(row: str, field: Field) -> _Reader:
    match field.kind:
        case Kind.SHARED_TIME:
            return lambda _, context: repeat(context.shared_times[field.at])
        case Kind.ADDRESS:
            return _addresses(row, field.at)
        case Kind.TUNNEL:
            ids, outer, inner = (
                _numbers(row, n) for n in ("tunnel_id", "outer_tunnel", "inner_tunnel")
            )
            return lambda block, _: map(tunnel_text, ids(block), outer(block), inner(block))
    values = _number_reader(row, field)
    if not field.known_if:
        return values
    flags = _numbers(row, field.known_if)
    return lambda block, context: [
        value if is_known else None
        for value, is_known in zip(values(block, context), flags(block), strict=True)
    ]


@cache
def _readers(record: type[Record]) -> list[_Reader]:
    return [_reader(ROWS[record], field) for field in fields_of(record).values()]


def decoded(record: type[_R], packed: Packed, context: Context) -> Iterator[_R]:
    if not packed:
        return iter(())
    readers, view, step = (
        _readers(cast(Hashable, record)),
        memoryview(packed),
        _ROWS_PER_BLOCK * size_of(ROWS[record]),
    )
    blocks = (view[at : at + step] for at in range(0, len(view), step))
    return chain.from_iterable(
        map(record, *[read(block, context) for read in readers]) for block in blocks
    )
