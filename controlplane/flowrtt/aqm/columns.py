"""Tables that are kept as NumPy columns, so that a step can handle thousands of flows at once."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Selection = Ints | Flags | slice


def as_indices(numbers: Ints) -> NDArray[np.intp]:
    """On a 32-bit processor, `take` and `bincount` refuse indices of 64 bits."""
    return numbers.astype(np.intp, copy=False)


@dataclass
class Columns:
    """The base of tables. Each field of a subclass is an array with one entry for each row."""

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def take(self, rows: Ints) -> Self:
        indices = as_indices(rows)
        return type(self)(*(column.take(indices, axis=0) for column in vars(self).values()))

    def joined(self, other: Self) -> Self:
        if not len(other):
            return self
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return type(self)(*map(np.concatenate, pairs))

    def where(self, is_own: Flags, other: Self) -> Self:
        """Takes each row from this table if it `is_own`, and from the other if not."""
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return type(self)(*(np.where(is_own, *pair) for pair in pairs))


def locate(known: Ints, wanted: Ints) -> Ints:
    """The position in `known` of each value of `wanted`, or -1 if it is not there."""
    if known.tobytes() == wanted.tobytes():  # as in most steps on a small link
        return np.arange(len(known))
    if not len(known):
        return np.full(len(wanted), -1)
    order = known.argsort()
    nearest = order.take(known[order].searchsorted(wanted), mode="clip")
    return np.where(known[nearest] == wanted, nearest, -1)


def sums(owners: Ints, values: Floats | Ints | Flags, count: int = 0) -> Floats:
    """The sum of the values of each owner. Owners are numbered from 0, to at least `count`."""
    return np.bincount(as_indices(owners), values, count).astype(np.float64, copy=False)


class NameNumbers(dict[Hashable, int]):
    """Gives each name a number when it first occurs. None has the number 0."""

    def __init__(self) -> None:
        super().__init__({None: 0})

    def __missing__(self, name: Hashable) -> int:
        number = self[name] = len(self)
        return number

    def of(self, names: Iterable[Hashable]) -> Ints:
        return np.fromiter(map(self.__getitem__, names), np.int64)


def numbered(names: Ints) -> tuple[Ints, Ints]:
    """Numbers the names from 0, in rising order. Returns where each first occurs, and the number of
    each entry. The names are small and not negative, so this is quicker than `np.unique`.
    """
    places = np.full(names.max(initial=0) + 1, -1)
    places[names[::-1]] = np.arange(len(names) - 1, -1, -1)  # the last assignment stays
    used = (places >= 0).nonzero()[0]
    firsts, places[used] = places[used], np.arange(len(used))
    return firsts, places[names]


def first_known(preferred: Floats, otherwise: Floats | float) -> Floats:
    """`preferred or otherwise`, for each row."""
    return np.where(preferred, preferred, otherwise)


def clamped(value: Floats, low: Floats | float, high: Floats | float) -> Floats:
    return np.minimum(np.maximum(value, low), high)


class Recall:
    """One number for each flow, which is remembered from one step to the next."""

    def __init__(self) -> None:
        self._ids, self._values = np.zeros(0, np.int64), np.zeros(0)

    def of(self, ids: Ints, default: Floats | float) -> Floats:
        if self._ids.tobytes() == ids.tobytes():
            return self._values.copy()
        if not len(self._ids):
            return np.zeros(len(ids)) + default
        rows = locate(self._ids, ids)
        return np.where(rows < 0, default, self._values[rows])

    def keep(self, ids: Ints, values: Floats | Ints) -> None:
        """Forgets all other flows."""
        self._ids, self._values = ids, values.astype(np.float64)
