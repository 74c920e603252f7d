"""Sorting by a value that may be unknown."""

import re
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

_T = TypeVar("_T")


def _natural(value: Any) -> Any:
    """So that "Flat 9" comes before "flat 10", and 192.168.1.9 before 192.168.1.10."""
    if not isinstance(value, str):
        return value
    parts = re.split(r"([0-9]+)", value.casefold())
    return [int(part) if n % 2 else part for n, part in enumerate(parts)]


def ordered(items: Iterable[_T], key: Callable[[_T], Any], descending: bool) -> list[_T]:
    """Those whose value is None come last, whichever way the others run."""
    listed = list(items)
    known = [item for item in listed if key(item) is not None]
    known.sort(key=lambda item: _natural(key(item)), reverse=descending)
    return known + [item for item in listed if key(item) is None]
