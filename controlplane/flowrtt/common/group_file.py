"""The file of `--groups`: prefixes and their names. docs/sides.md describes it."""

import re
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from flowrtt.common.address_columns import PREFIX_TITLE, AddressColumns, is_like_address
from flowrtt.common.csv_file import read_rows
from flowrtt.common.plans import Plan, PlanColumns
from flowrtt.common.prefixes import Prefix, try_prefix
from flowrtt.errors import FlowrttError

MOST_PREFIXES, LONGEST_NAME = 100_000, 200
_NAME_TITLES = "group", "name", "customer", "subscriber", "site", "service", "label"
_EXCLUDE_TITLE = re.compile(r"exclude|ignore|leave out|left out")
_YES = {"yes", "y", "x", "true", "1", "exclude", "excluded", "ja", "wahr", "oui", "vrai", "✓"}
_NO = {"", "no", "n", "false", "0", "-", "nein", "falsch", "non", "faux"}
_CONTROLS = re.compile("\x1b\\[[0-9;]*m|[\0-\x1f\x7f-\x9f\u200b]")


@dataclass
class GroupList:
    names: dict[Prefix, str] = field(default_factory=dict)
    excluded: set[str] = field(default_factory=set)
    plans: dict[str, Plan] = field(default_factory=dict)


class _Columns(NamedTuple):
    addresses: AddressColumns
    name: int
    exclude: int | None
    plans: PlanColumns
    width: int | None  # how many there are, if there is a header


def _choose_columns(titles: list[str], first: list[str], with_plans: bool) -> _Columns:
    """From the header, if there is one, and the first row that has an address."""
    titles = [title.lower().replace("_", " ") for title in titles]
    addresses = AddressColumns(titles, first)
    exclude = next((n for n, title in enumerate(titles) if _EXCLUDE_TITLE.search(title)), None)
    plans = PlanColumns(titles if with_plans else [])
    taken = *addresses.numbers, exclude, *plans.numbers
    others = [n for n in range(max(len(first), len(titles), 2)) if n not in taken]
    named = (
        n
        for matches in (str.__eq__, str.__contains__)
        for word in _NAME_TITLES
        for n in others
        if n < len(titles) and matches(titles[n], word) and not titles[n].endswith(" id")
    )
    filled = [n for n in others if n < len(first) and first[n]]
    with_letters = (n for n in filled if not first[n].isdecimal())
    name = next(chain(named, with_letters, filled, others, [len(first)]))
    # What stands above the rows may be only a title with a comma in it.
    is_header = any(PREFIX_TITLE.search(title) or title in _NAME_TITLES for title in titles)
    return _Columns(addresses, name, exclude, plans, len(titles) if is_header else None)


def _add_row(groups: GroupList, cells: list[str], columns: _Columns, has_header: bool) -> None:
    def cell(number: int | None) -> str:
        return cells[number] if number is not None and number < len(cells) else ""

    words = list(columns.addresses.words(cells))
    if not words:
        if any(map(is_like_address, cells)):
            raise FlowrttError("its prefix is in another column than that of the rows above")
        return  # a customer without addresses yet, or a note
    if columns.width and (extra := next(filter(None, cells[columns.width :]), None)):
        raise FlowrttError(
            f"{extra!r} lies beyond the header's {columns.width} columns; put a name that has a "
            "separator in quotes, or give the column a title"
        )
    name = _CONTROLS.sub("", cell(columns.name))
    for word in words:
        if not (prefix := try_prefix(word)):
            raise FlowrttError(f"{word!r} is not a prefix; write it like 192.0.2.0/24")
        if not 0 < len(name) <= LONGEST_NAME:
            raise FlowrttError(f"{word} needs a name of 1 to {LONGEST_NAME} characters beside it")
        if (other := groups.names.setdefault(prefix, name)) != name:
            raise FlowrttError(f"{word} belongs to {other!r} already; keep one of the two")
    if len(groups.names) > MOST_PREFIXES:
        raise FlowrttError(f"there are more than {MOST_PREFIXES:,} prefixes; join or drop some")
    if columns.plans.numbers:
        groups.plans[name] = columns.plans.read(cells, groups.plans.get(name, Plan()))
    mark = cell(columns.exclude).lower()
    if mark in _YES or (not has_header and "exclude" in map(str.lower, cells[columns.name + 1 :])):
        groups.excluded.add(name)
    elif mark not in _NO:
        raise FlowrttError(f"exclude is {mark!r}; write yes, or leave it empty")


def read_groups(path: str | Path, with_plans: bool = False) -> GroupList:
    """Plans are read only where they are enforced, since such columns may hold anything else."""
    groups, titles, columns = GroupList(), list[str](), None
    for line, cells in read_rows(path):
        is_comment = cells[0].startswith("#") and not any(map(try_prefix, cells))
        if not columns:
            if is_comment or not any(map(is_like_address, cells)):
                # A title has one cell. A customer without addresses may follow the header.
                is_header = sum(map(bool, cells)) > 1 and not PREFIX_TITLE.search(
                    " ".join(titles).lower()
                )
                titles = cells if is_header else titles
                continue
            columns = _choose_columns(titles, cells, with_plans)
        try:
            if not is_comment and cells != titles:
                _add_row(groups, cells, columns, bool(titles))
        except FlowrttError as error:
            raise FlowrttError(f"{path}, line {line}: {error}") from None
    if not groups.names:
        raise FlowrttError(f"{path} has no prefixes; write rows like: 192.0.2.0/24,Name")
    return groups
