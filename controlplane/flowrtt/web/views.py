"""From an address to its page."""

from collections.abc import Callable, Mapping

from flowrtt.errors import FlowrttError
from flowrtt.pages.markup import tag
from flowrtt.web import flows, layout, link, ranking, subjects
from flowrtt.web.layout import View
from flowrtt.web.request import Request
from flowrtt.web.source import ControllerSilentError, Source

_VIEWS: dict[str, Callable[[Request, Source], View]] = {
    "": subjects.overview,
    "groups": ranking.view,
    "hosts": ranking.view,
    "group": subjects.subject,
    "host": subjects.subject,
    "flows": flows.view,
    "flow": flows.single,
    "link": link.view,
}


def render(source: Source, path: str, given: Mapping[str, str]) -> tuple[int, str]:
    """The HTTP status, and the page."""
    request = Request(path, given)
    try:
        if path not in _VIEWS:
            raise FlowrttError("there is no such view; choose one from the menu")
        return 200, layout.page(request, _VIEWS[path](request, source), source.status().warnings)
    except FlowrttError as error:
        why, is_passing = str(error), isinstance(error, ControllerSilentError)
        text = tag("p", f"{why[0].upper()}{why[1:]}.", class_="warning", role="alert")
        status = 503 if is_passing else 400 if path in _VIEWS else 404
        # The menu must not keep a period that was the mistake.
        return status, layout.page(
            Request(path, {}), View("Nothing to show", text, 2 * is_passing), ()
        )
