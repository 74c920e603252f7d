"""The columns `download`, `upload` and `weight` of the groups file."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from flowrtt.common.rates import parse_rate
from flowrtt.errors import FlowrttError

_LEAST_WEIGHT, _MOST_WEIGHT = 0.1, 10
# A unit or a word such as "max" may stand beside the name.
_TITLES = {
    "download": r"(max )?down(load)?( (rate|speed|limit|max))?",
    "upload": r"(max )?up(load)?( (rate|speed|limit|max))?",
    "weight": "weight",
}
_UNIT = r"(?: ?[(\[]? ?(?:in )?(?P<unit>[kmg])(?:bits?(?:/s)?|b/s|bps) ?[)\]]?)?"
_NOT_SET = {"", "-", "none", "unlimited"}
_THOUSANDS = re.compile(r"[1-9]\d{0,2}(,\d{3})+(?!\d)")


class Plan(NamedTuple):
    """What a group may have of a managed link. None is no limit, or for the weight 1."""

    download: float | None = None
    upload: float | None = None
    weight: float | None = None


def _number(cell: str) -> str:
    """Without separators of thousands, and with a decimal point for a decimal comma."""
    return cell.replace(",", "" if _THOUSANDS.match(cell) else ".").lstrip("'")


def _value(name: str, cell: str, unit: str) -> float:
    number = _number(cell)
    is_bare = bool(re.fullmatch(r"(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", number))
    if name != "weight":
        return parse_rate(number + unit * is_bare, name)
    if not is_bare or not _LEAST_WEIGHT <= float(number) <= _MOST_WEIGHT:
        raise FlowrttError(
            f"weight is {cell!r}; give a number from {_LEAST_WEIGHT} to {_MOST_WEIGHT}"
        )
    return float(number)


class PlanColumns:
    def __init__(self, titles: Sequence[str]) -> None:
        self._columns = {
            name: (number, found["unit"] or "")
            for number, title in enumerate(titles)
            for name, pattern in _TITLES.items()
            if (found := re.fullmatch(pattern + _UNIT, re.sub("[_-]", " ", title.lower())))
        }
        self.numbers = [number for number, _ in self._columns.values()]

    def read(self, cells: Sequence[str], earlier: Plan) -> Plan:
        """The group's plan, from this row and from its earlier ones."""
        values = earlier._asdict()
        for name, (number, unit) in self._columns.items():
            if number >= len(cells) or cells[number].lower() in _NOT_SET:
                continue
            value = _value(name, cells[number], unit)
            if values[name] not in (None, value):
                raise FlowrttError(f"an earlier row gives this group another {name}; keep one")
            values[name] = value
        return Plan(**values)
