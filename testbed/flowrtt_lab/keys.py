"""Turns a scenario's TOML tables into dataclasses, and names any mistake in them."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from flowrtt.common.toml_file import unknown_key
from flowrtt.errors import FlowrttError

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

RouteChanges = tuple[tuple[float, float], ...]  # from this second on, this much more RTT
NO_KEY = {"has_key": False}  # the metadata of a field that the file cannot set directly
_T = TypeVar("_T", bound="DataclassInstance")


def number(default: float, low: float, high: float) -> Any:
    """A field whose key must lie in that range."""
    return field(default=default, metadata={"range": (low, high)})


def is_number(value: object) -> bool:
    return type(value) in (int, float) and abs(value) < math.inf  # type: ignore[arg-type]


def are_steps(value: object) -> bool:
    """Whether it is a list of pairs of numbers, none of them negative."""
    return isinstance(value, list) and all(
        isinstance(pair, list) and len(pair) == 2 and all(is_number(n) and n >= 0 for n in pair)
        for pair in value
    )


def _route_changes(key: str, value: Any) -> RouteChanges:
    pairs = [[0, value]] if is_number(value) else value
    if not are_steps(pairs):
        raise FlowrttError(f"{key} must be milliseconds, or a list of [second, milliseconds]")
    return tuple(sorted((second, ms) for second, ms in pairs))


def build(kind: type[_T], table: object, where: str, **parts: Any) -> _T:
    """`where` goes before each key in messages. `parts` are fields that the caller has read."""
    if not isinstance(table, dict):
        raise FlowrttError(f"{where.rstrip('.')} must be a table")
    known = {f.name: f for f in fields(kind) if f.metadata != NO_KEY}
    for key, value in table.items():
        if key not in known:
            raise FlowrttError(unknown_key(where + key, (where + name for name in known)))
        expected: Any = known[key].type
        if expected == RouteChanges:
            value = _route_changes(where + key, value)
        elif limits := known[key].metadata.get("range"):
            fits = is_number(value) and (expected is float or isinstance(value, int))
            if not fits or not limits[0] <= value <= limits[1]:
                what = "a number" if expected is float else "a whole number"
                raise FlowrttError(f"{where}{key} must be {what} from {limits[0]} to {limits[1]}")
        elif not isinstance(value, expected):
            what = "true or false" if expected is bool else "text in quotes"
            raise FlowrttError(f"{where}{key} must be {what}")
        parts[key] = value
    return kind(**parts)


@contextmanager
def naming_file(path: str | Path) -> Iterator[None]:
    try:
        yield
    except FlowrttError as error:
        raise FlowrttError(f"{path}: {error}") from None
