"""Building HTML so that text stays text: a string is escaped unless it came from here."""

from collections.abc import Iterable
from html import escape

_WITHOUT_END = {"input"}


class Html(str):
    """Markup that is safe to put into a page."""


Content = str | None | Iterable["Content"]


def joined(*parts: Content) -> Html:
    return Html("".join(map(_markup, parts)))


def _markup(part: Content) -> str:
    if isinstance(part, str):
        return part if isinstance(part, Html) else escape(part, quote=False)
    return joined(*part or ())


def tag(name: str, /, *parts: Content, **attributes: object) -> Html:
    """An attribute such as `aria_label` is written with a dash, and left out if it is None."""
    written = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{escape(str(value))}"'
        for key, value in attributes.items()
        if value is not None
    )
    return Html(f"<{name}{written}>" + f"{joined(*parts)}</{name}>" * (name not in _WITHOUT_END))


def note(*parts: Content) -> Html:
    return tag("p", *parts, class_="note")


def section(title: str, *parts: Content) -> Html:
    return tag("section", tag("h2", title), *parts)


def answer(first: str, others: Iterable[Content], mood: str | None = None) -> Html:
    """The box with which a page opens."""
    items = tag("ul", (tag("li", sentence) for sentence in others))
    return tag("div", tag("p", first), items, id="findings", class_=mood)
