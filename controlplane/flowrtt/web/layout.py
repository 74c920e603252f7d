"""The frame around every view, and the controls that several views have."""

import json
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from flowrtt.common.ordering import ordered
from flowrtt.history.calendar import time_text
from flowrtt.pages.markup import Content, Html, joined, note, tag
from flowrtt.pages.plots import Plot
from flowrtt.pages.tables import Column, table
from flowrtt.web.request import Request, between, last_evening

_VIEWS = {"": "Overview", "groups": "Groups", "hosts": "Hosts", "flows": "Flows", "link": "Link"}
_PERIODS = {
    "now": "Now",
    "1h": "Hour",
    "6h": "6 hours",
    "24h": "Day",
    "7d": "Week",
    "30d": "Month",
    "1y": "Year",
}
_HEAD = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<link rel="stylesheet" href="page.css">
<script defer src="page.js"></script>
"""


class View(NamedTuple):
    title: str
    content: Content
    refresh_s: float = 0


def page(request: Request, view: View, warnings: Iterable[str]) -> str:
    def link(path: str, title: str) -> Html:
        is_here = path in (request.path, f"{request.path}s")
        return tag("a", title, href=request.other(path), aria_current="page" if is_here else None)

    menu = tag("nav", (link(*item) for item in _VIEWS.items()), aria_label="Views")
    main = tag(
        "main",
        tag("div", (tag("p", text, class_="warning") for text in warnings)),
        tag("h1", view.title, tabindex=-1, style="outline: none"),
        view.content,
        data_refresh_ms=round(1000 * view.refresh_s),
    )
    header, status = tag("header", tag("b", "flowrtt"), menu), tag("p", id="status", role="status")
    return _HEAD + joined(tag("title", f"flowrtt: {view.title}"), header, status, main)


def _form(request: Request, own: Iterable[str], *fields: Content, **attributes: object) -> Html:
    """It keeps the rest of the view's address."""
    kept = (pair for pair in request.given.items() if pair[0] not in own)
    hidden = (tag("input", type="hidden", name=name, value=value) for name, value in kept)
    return tag("form", *fields, hidden, action=f"./{request.path}", **attributes)


def period_picker(request: Request, usual: str, shown: tuple[float, float]) -> Html:
    """`shown` is the time that the figures really cover."""

    def choice(title: str, keys: dict[str, str | None], is_chosen: bool) -> Html:
        return tag(
            "a", title, href=request.changed(keys), aria_current="true" if is_chosen else None
        )

    evening, fixed = last_evening(request.now), between(*shown)
    choices = [
        choice(title, {"last": last, "from": None, "to": None}, request.last(usual) == last)
        for last, title in _PERIODS.items()
    ]
    is_evening = all(request.given.get(key) == value for key, value in evening.items())
    choices.append(choice("Yesterday evening", evening, is_evening))
    fields = (
        tag(
            "label",
            f"{key.title()} ",
            tag("input", type="datetime-local", name=key, value=fixed[key]),
        )
        for key in ("from", "to")
    )
    form = _form(request, fixed, fields, tag("button", "Show"))
    other = tag("details", tag("summary", "Other times"), form, id="times")
    since, until = map(time_text, shown)
    until = until.removeprefix(since[: len("2000-01-01 ")])
    lasting = tag("a", "Link to these times", href=request.changed(fixed))
    return joined(
        tag("div", tag("nav", choices, aria_label="Period"), other, class_="period"),
        note(
            f"{since} to {until} {time.localtime(shown[1]).tm_zone}. ",
            lasting if request.last(usual) else None,
        ),
    )


def search_box(request: Request, hint: str) -> Html:
    box = tag(
        "input",
        type="search",
        name="q",
        value=request.search,
        placeholder=hint,
        aria_label=hint,
        autocomplete="off",
    )
    return _form(request, ["q"], box, role="search", id="search")


def _key_of(column: Column) -> str:
    return column.title.lower().replace(" ", "-").replace("/", "")


def sort_of(
    request: Request, columns: Sequence[Column], key: str = "sort"
) -> tuple[Column | None, bool]:
    """The column that the address sorts by, and whether the largest come first."""
    text = request.given.get(key, "")
    return next(
        (c for c in columns if _key_of(c) == text.removeprefix("-")), None
    ), text.startswith("-")


def in_order(
    request: Request, columns: Sequence[Column], records: Sequence[Any], key: str = "sort"
) -> Sequence[Any]:
    column, descending = sort_of(request, columns, key)
    return ordered(records, column.value, descending) if column else records


def sortable_table(
    request: Request,
    name: str,
    columns: Sequence[Column],
    records: Sequence[Any],
    key: str = "sort",
) -> Html:
    """Its headings lead to the same view in another order, which the address keeps under `key`."""
    chosen, descending = sort_of(request, columns, key)

    def heading(column: Column) -> tuple[Content, str | None]:
        next_descending = not descending if column is chosen else bool(column.show)
        address = request.changed({key: "-" * next_descending + _key_of(column)})
        order = ("descending" if descending else "ascending") if column is chosen else None
        return tag("a", column.title, href=address), order

    return table(name, columns, records, heading)


def count_note(request: Request, shown: int, total: int, what: str) -> Html:
    more = request.more_rows() if shown < total else None
    link = tag("a", "Show more", href=request.changed({"rows": more})) if more else None
    return note(f"{shown:,} of {total:,} {what}. ", link)


def plots(name: str, described: Iterable[Plot]) -> Html | None:
    listed = list(described)
    data = json.dumps(listed, separators=(",", ":"))
    return tag("div", class_="plots", id=name, data_plots=data) if listed else None


def tiles(*items: tuple[str, Content, Content]) -> Html:
    """Each has a title, a large value and a remark."""
    boxes = (
        tag("div", title, tag("b", value), tag("small", remark)) for title, value, remark in items
    )
    return tag("div", boxes, class_="tiles")


def linked(address_of: Callable[[Any], str | None]) -> Callable[[Any, str], Content]:
    """Dresses a column's cells as links."""
    return lambda record, text: (
        tag("a", text, href=address) if (address := address_of(record)) else text
    )
