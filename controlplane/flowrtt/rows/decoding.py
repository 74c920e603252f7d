"""Making records from packed rows, as the schema describes them.

It works through a block of rows one field at a time, so that most of the loops run in C.
"""

import struct
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, repeat
from typing import Any, NamedTuple, TypeVar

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


class _Block:
    def __init__(self, row: str, packed: memoryview) -> None:
        self._members, self._row_size, self._packed = members(row), size_of(row), packed

    def numbers(self, member: str) -> Any:
        offset, code = self._members[member]
        size = struct.calcsize(code)
        packed: Any = self._packed
        return packed.cast(code)[offset // size :: self._row_size // size]

    def addresses(self, member: str) -> list[str]:
        offset, _ = self._members[member]
        layout = f"{offset}x16s{self._row_size - offset - 16}x"
        return [address_text(packed) for (packed,) in struct.iter_unpack(layout, self._packed)]


def _values(block: _Block, field: Field, context: Context) -> Iterable[Any]:
    """The field's value in each row. NaN is the only float that differs from itself."""
    match field.kind:
        case Kind.SHARED_TIME:
            return repeat(context.shared_times[field.at])
        case Kind.ADDRESS:
            return block.addresses(field.at)
        case Kind.TUNNEL:
            parts = map(block.numbers, ("tunnel_id", "outer_tunnel", "inner_tunnel"))
            return map(tunnel_text, *parts)
    numbers: Iterable[Any] = block.numbers(field.at)
    match field.kind:
        case Kind.DECIMAL:
            return [round(x, 3) if x == x else None for x in numbers]
        case Kind.ROUNDED:
            return [round(x) if x == x else None for x in numbers]
        case Kind.LOSS:
            return [None if n == field.unknown else 100 * n / lib.LOSS_UNITS for n in numbers]
        case Kind.TIME:
            return [(us + context.clock_offset_us) / 1e6 for us in numbers]
        case Kind.NAME:
            return map(context.groups.tables[field.names].__getitem__, numbers)
        case Kind.INTERFACE:
            return map(context.interfaces.get, numbers)
    unknown = field.unknown
    return numbers if unknown is None else [None if n == unknown else n for n in numbers]


def _known_values(block: _Block, field: Field, context: Context) -> Iterable[Any]:
    values = _values(block, field, context)
    if not field.known_if:
        return values
    flags = block.numbers(field.known_if)
    return [value if is_known else None for value, is_known in zip(values, flags, strict=True)]


def decoded(record: type[_R], packed: Packed, context: Context) -> Iterator[_R]:
    row, fields, view = ROWS[record], fields_of(record).values(), memoryview(packed)
    step = _ROWS_PER_BLOCK * size_of(row)
    blocks = (_Block(row, view[at : at + step]) for at in range(0, len(view), step))
    return chain.from_iterable(
        map(record, *(_known_values(block, field, context) for field in fields)) for block in blocks
    )
