"""The report's HTML."""

import base64
import json
import time
from collections.abc import Collection, Iterator
from html import escape
from importlib.resources import files
from string import Template

from flowrtt.common.units import duration, located_name, totals
from flowrtt.diagnosis.report import tables
from flowrtt.diagnosis.report.findings import findings
from flowrtt.diagnosis.report.flight_notes import flight_notes
from flowrtt.diagnosis.report.plots import flow_plots, overview_plots, time_axis
from flowrtt.diagnosis.report.survey import Survey
from flowrtt.pages import PLOTLY, asset
from flowrtt.pages.markup import Content, answer, joined, note, section, tag

_LATEST_TIME = 2**37  # a damaged capture may claim any year


def _when(survey: Survey) -> str:
    if not (survey.stats.packets and 0 <= survey.start < _LATEST_TIME):
        return ""
    start = time.strftime("%Y-%m-%d at %H:%M:%S %Z", time.localtime(survey.start))
    return (
        f"The capture starts on {start}, and lasts {duration(max(0, survey.end - survey.start))}."
    )


def _sections(survey: Survey, has_overview: bool, plotted: Collection[int]) -> Iterator[Content]:
    if survey.totals or survey.groups:
        has_sides = survey.tally.share("sided") > 0
        title = "Sides and groups" if survey.groups else "Sides" if has_sides else "Totals"
        sides = "Local is your own network, up to the capture point. Remote is the rest."
        yield section(title, note(sides * has_sides), tables.group_table(survey))
    if has_overview:
        how = "With a mouse, drag across a plot to zoom, and double-click to go back."
        yield section("Over time", note(how), tag("div", class_="plots", id="overview"))
    if survey.flows:
        is_cut = survey.flow_count > len(survey.flows)
        notes = (
            f"The {len(survey.flows):,} largest of {survey.flow_count:,}. " * is_cut,
            "Click a heading to sort. A dash is unknown.",
            " An RTT with ≈ is an estimate." * any(flow.is_estimated for flow in survey.flows),
            " Click a flow for its plots." * bool(plotted),
        )
        yield section("Flows", note(notes), tables.flow_table(survey, plotted))
    if plotted:
        yield tag("section", tag("h3"), tag("div", class_="plots"), tag("ul"), id="flow")
    if survey.subnets:
        yield section("Subnets", note("By the receivers' addresses."), tables.subnet_table(survey))


def render(survey: Survey, name: str) -> str:
    axis = time_axis(survey)
    flows = {
        n: {
            "name": located_name(flow.summary),
            "plots": plots,
            "notes": list(flight_notes(flow.packets.statistics if flow.packets else None)),
        }
        for n, flow in enumerate(survey.flows)
        if (plots := list(flow_plots(flow, axis)))
    }
    overview, (first, *others) = list(overview_plots(survey, axis)), findings(survey)
    content = joined(
        note(_when(survey)),
        answer(first, others),
        _sections(survey, bool(overview), flows),
        note(totals(survey.stats)),
    )
    here, data = files(__package__), {"overview": overview, "flows": flows}
    return Template((here / "page.html").read_text("utf-8")).substitute(
        name=escape(name),
        style=asset("style.css"),
        content=content,
        data=json.dumps(data, separators=(",", ":")).replace("<", "\\u003c"),
        plotly=base64.b64encode(PLOTLY.read_bytes()).decode() if overview or flows else "",
        script=asset("plots.js") + (here / "page.js").read_text("utf-8"),
    )
