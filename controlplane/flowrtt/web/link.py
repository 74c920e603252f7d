"""The access link: its capacity, its load and its queues."""

from collections.abc import Iterator, Sequence

from flowrtt.common.units import link_line, milliseconds, scaled
from flowrtt.pages.markup import Content, note, section
from flowrtt.records import Link
from flowrtt.web import charts, layout
from flowrtt.web.layout import View
from flowrtt.web.request import Request
from flowrtt.web.source import Source

_USUAL_PERIOD = "1h"
_NOTABLE_QUEUE_MS = 15  # as for a fault
_UNMANAGED = (
    "flowrtt knows a link's capacity and load when it manages the link, with --wan or --aqm. "
)
_QUEUES = (
    "Our queue is flowrtt's own. The link's queue is in the modem or at the provider, as "
    "TCP's delay shows it."
)


def sentences(links: Sequence[Link]) -> Iterator[str]:
    """For the overview: each direction that is managed, or that has a queue."""
    for link in links:
        if link.load_bps is not None or (link.bottleneck_queue_ms or 0) >= _NOTABLE_QUEUE_MS:
            line = link_line(link)
            yield f"{line[0].upper()}{line[1:]}."


def _now(link: Link) -> Content:
    use = (
        f"{link.load_bps / link.rate_bps:.0%} of the capacity"
        if link.rate_bps and link.load_bps is not None
        else None
    )
    rates = {"Capacity": (link.rate_bps, None), "Load": (link.load_bps, use)}
    queues = {"Our queue": link.queue_ms, "Link's queue": link.bottleneck_queue_ms}
    return section(
        f"{(link.direction or 'managed link').capitalize()} now",
        layout.tiles(
            *(
                (title, "-" if bps is None else f"{scaled(bps)}b/s", remark)
                for title, (bps, remark) in rates.items()
            ),
            *(
                (title, "-" if ms is None else f"{milliseconds(ms)} ms", None)
                for title, ms in queues.items()
            ),
        ),
    )


def view(request: Request, source: Source) -> View:
    period, links = request.period(_USUAL_PERIOD), source.status().links
    with source.history() as history:
        plots = layout.plots("link-plots", charts.link_plots(history, period))
        covered = tuple(history.steps(period.edges()).edges.tolist())
    is_managed = any(link.load_bps is not None for link in links)
    content = [
        note(_UNMANAGED * (not is_managed), _QUEUES),
        map(_now, links),
        section(
            "History",
            layout.period_picker(request, _USUAL_PERIOD, covered),
            plots or note("Nothing was recorded about the link in this time."),
        ),
    ]
    return View("Link", content, 2 if period.until - period.since <= 3600 else 5)
