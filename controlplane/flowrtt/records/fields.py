"""The words in which schema.py declares a field, and a way to read the declarations back."""

from dataclasses import fields
from enum import Enum, auto
from functools import cache
from typing import Annotated, Any, NamedTuple, get_args

from flowrtt.records.base import Record


class Kind(Enum):
    """How a member of a C row becomes a value."""

    INTEGER = auto()
    DECIMAL = auto()  # a float, given to three places; NaN is unknown
    ROUNDED = auto()  # a float, given as a whole number; NaN is unknown
    LOSS = auto()  # lost packets in LOSS_UNITS packets, given as a percentage
    TIME = auto()  # microseconds on the data plane's clock, given in Unix seconds
    SHARED_TIME = auto()  # the same for all rows of a report, and so not stored in them
    ADDRESS = auto()
    NAME = auto()  # an index into one of the tables in rows/names.py
    INTERFACE = auto()  # the kernel's index of an interface, given as its name
    TUNNEL = auto()  # a `struct wrapping`


class Field(NamedTuple):
    """An annotation of a field. Where a field has several, the later ones add to the earlier."""

    kind: Kind | None = None
    unit: str = ""
    at: str = ""  # the member of the row, if it is not named like the field
    names: str = ""  # the table for Kind.NAME
    unknown: int | None = None  # the integer that stands for an unknown value
    known_if: str = ""  # a member of the row without which the value is unknown
    # Fields that came after the first release are numbered in the order of their coming. CSV puts
    # them last in that order, so that no column ever moves.
    added: int = 0

    @property
    def is_numeric(self) -> bool:
        return self.kind not in (Kind.ADDRESS, Kind.NAME, Kind.INTERFACE, Kind.TUNNEL)


def named(table: str, at: str = "", added: int = 0) -> Field:
    return Field(Kind.NAME, at=at, names=table, added=added)


Address = Annotated[str, Field(Kind.ADDRESS)]
Port = Annotated[int, Field(Kind.INTEGER)]
Time = Annotated[float, Field(Kind.TIME, "s")]
SharedTime = Annotated[float, Field(Kind.SHARED_TIME, "s")]
Milliseconds = Annotated[float | None, Field(Kind.DECIMAL, "ms")]
Bytes = Annotated[int, Field(Kind.INTEGER, "bytes")]
Rate = Annotated[int, Field(Kind.ROUNDED, "bit/s")]
RateIfKnown = Annotated[int | None, Field(Kind.ROUNDED, "bit/s")]
Packets = Annotated[int, Field(Kind.INTEGER, "packets")]
PacketsIfKnown = Annotated[int | None, Field(Kind.INTEGER, "packets")]


def fields_of(record: type[Record]) -> dict[str, Field]:
    """The fields of one of the schema's records, in their order."""
    return _declared(record)  # type: ignore[arg-type]  # mypy takes a class for unhashable


@cache
def _declared(record: type[Record]) -> dict[str, Field]:
    found = {}
    for field in fields(record):
        given: dict[str, Any] = {"at": field.name}
        for note in get_args(field.type)[1:]:
            given |= {
                key: value
                for key, value in note._asdict().items()
                if value != Field._field_defaults[key]
            }
        found[field.name] = Field(**given)
    return found
