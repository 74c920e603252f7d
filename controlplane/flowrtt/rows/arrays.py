"""Packed rows as NumPy arrays."""

import numpy as np
from numpy.typing import NDArray

from flowrtt._native import lib
from flowrtt.common.structs import Packed, dtype
from flowrtt.records.base import Record
from flowrtt.records.fields import Kind, fields_of

Rows = NDArray[np.void]

_ROUNDED_KINDS = Kind.DECIMAL, Kind.ROUNDED


def as_rows(packed: Packed, row: str = "flow_row") -> Rows:
    """A view with the members of that C struct, whose nested structs are flattened."""
    return np.frombuffer(packed, dtype(row))


def column(record: type[Record], rows: Rows, name: str) -> NDArray[np.float64]:
    """A numeric field for each row, or NaN where it is unknown. Times are left as the rows have
    them, which is enough to compare them.
    """
    field = fields_of(record)[name]
    if field.kind is Kind.SHARED_TIME:
        return np.zeros(len(rows))
    values = rows[field.at].astype(np.float64)
    if field.unknown is not None:
        values[values == field.unknown] = np.nan
    if field.known_if:
        values[rows[field.known_if] == 0] = np.nan
    return values * 100 / lib.LOSS_UNITS if field.kind is Kind.LOSS else values


def rounded_column(record: type[Record], rows: Rows, name: str) -> NDArray[np.float64]:
    """As `column`, but rounded as the records' values are."""
    values, kind = column(record, rows, name), fields_of(record)[name].kind
    return values.round(3 * (kind is Kind.DECIMAL)) if kind in _ROUNDED_KINDS else values
