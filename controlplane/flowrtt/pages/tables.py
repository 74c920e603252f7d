"""Tables in which each column says what it means."""

from collections.abc import Callable, Mapping, Sequence
from operator import attrgetter
from typing import Any, NamedTuple

from flowrtt.common.units import milliseconds
from flowrtt.pages.markup import Content, Html, joined, tag


class Column(NamedTuple):
    title: str
    meaning: str
    value: Callable[[Any], Any]  # of a record; the rows are sorted by it
    show: Callable[[Any], str] | None = None  # how to write the value, if it is a number
    # Given the record and the value's text, what to put in the cell, such as a link.
    dress: Callable[[Any, str], Content] | None = None


def field(
    title: str, meaning: str, name: str, show: Callable[[Any], str] | None = milliseconds
) -> Column:
    return Column(title, meaning, attrgetter(name), show)


def count(value: int | None) -> str:
    return "-" if value is None else f"{value:,}"


def _cell(column: Column, record: Any, is_first: bool) -> Html:
    value = column.value(record)
    text = column.show(value) if column.show else value or "-"
    number = ("" if value is None else value) if column.show else None
    content = column.dress(record, text) if column.dress else text
    return tag("td", tag("div", content) if is_first else content, data_value=number)


def known_columns(columns: Sequence[Column], records: Sequence[Any]) -> list[Column]:
    """A column that is unknown throughout is left out."""
    return [c for c in columns if any(c.value(record) not in (None, "") for record in records)]


def table(
    name: str,
    columns: Sequence[Column],
    records: Sequence[Any],
    heading: Callable[[Column], tuple[Content, str | None]],
    above: Content = None,
    row_attributes: Callable[[Any], Mapping[str, object]] = lambda _: {},
) -> Html:
    """`heading` gives a column's control for sorting, and its `aria-sort` if it is sorted by."""

    def title(column: Column) -> Html:
        control, order = heading(column)
        kind = "number" if column.show else None
        return tag("th", control, title=column.meaning, class_=kind, aria_sort=order, scope="col")

    rows = (
        tag("tr", (_cell(c, r, c is columns[0]) for c in columns), **row_attributes(r))
        for r in records
    )
    whole = tag("table", tag("thead", tag("tr", map(title, columns))), tag("tbody", rows))
    meanings = tag("dl", (joined(tag("dt", c.title), tag("dd", c.meaning)) for c in columns))
    return tag(
        "div",
        above,
        tag(
            "div",
            whole,
            class_="scroll",
            id=f"{name}-rows",
            tabindex=0,
            role="group",
            aria_label=name,
        ),
        tag("details", tag("summary", "What the columns mean"), meanings, id=f"{name}-meanings"),
        class_="table",
        id=name,
    )
