"""Arrow columns that grow in one piece of memory, since Polars would copy one that is in several.

`arrow` is the pyarrow module, which is optional and so is imported by the caller.
"""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import pyarrow


class Numbers(NamedTuple):
    values: NDArray[Any]
    is_known: NDArray[np.bool_]


class Texts(NamedTuple):
    joined: bytearray
    ends: NDArray[np.int32]


class NumericColumn:
    def __init__(self, arrow: Any, kind: "np.dtype[Any]") -> None:
        self._arrow, self._kind, self._count = arrow, kind, 0
        self._values = bytearray()  # as far as the last part that has a known value
        self._are_known: list[pyarrow.Array] = []

    def append(self, numbers: Numbers) -> None:
        if numbers.is_known.any():
            self._fill_in_unknown()
            self._values += numbers.values.data
        self._count += len(numbers.values)
        self._are_known.append(self._arrow.array(numbers.is_known))

    def whole(self) -> "pyarrow.Array":
        if self._values:
            self._fill_in_unknown()
        # Nulls need room as values do, but zeros that are never written take no memory.
        values = self._arrow.py_buffer(self._values or np.zeros(self._count, self._kind))
        validity = self._arrow.concat_arrays(self._are_known).buffers()[1]
        kind = self._arrow.from_numpy_dtype(self._kind)
        return self._arrow.Array.from_buffers(kind, self._count, [validity, values])

    def _fill_in_unknown(self) -> None:
        self._values += bytes(self._count * self._kind.itemsize - len(self._values))


class TextColumn:
    def __init__(self, arrow: Any) -> None:
        self._arrow, self._count = arrow, 0
        self._joined, self._offsets = bytearray(), bytearray(np.zeros(1, np.int64).data)

    def append(self, texts: Texts) -> None:
        self._offsets += (texts.ends.astype(np.int64) + len(self._joined)).data
        self._joined += texts.joined
        self._count += len(texts.ends)

    def whole(self) -> "pyarrow.Array":
        buffers = map(self._arrow.py_buffer, (self._offsets, self._joined))
        return self._arrow.LargeStringArray.from_buffers(self._count, *buffers)


class NameColumn:
    """Of dictionary arrays. They are small enough to be joined at the end."""

    def __init__(self, arrow: Any) -> None:
        self._arrow = arrow
        self._parts: list[pyarrow.Array] = []

    def append(self, names: "pyarrow.Array") -> None:
        self._parts.append(names)

    def whole(self) -> "pyarrow.Array":
        parts, self._parts = self._parts, []
        return self._arrow.chunked_array(parts).combine_chunks()


def column_for(arrow: Any, part: "Numbers | Texts | pyarrow.Array") -> Any:
    """An empty column that takes such parts."""
    if isinstance(part, Numbers):
        return NumericColumn(arrow, part.values.dtype)
    return TextColumn(arrow) if isinstance(part, Texts) else NameColumn(arrow)
