"""`flowrtt history`."""

import argparse
import time
from itertools import groupby
from typing import Any

from flowrtt.common import libraries
from flowrtt.common.ordering import ordered
from flowrtt.errors import FlowrttError
from flowrtt.export.formats.destination import Destination
from flowrtt.export.formats.history import link_lines, period_lines
from flowrtt.history.calendar import step_for, unix_time
from flowrtt.history.files import History
from flowrtt.history.periods import sort_field, worst_first
from flowrtt.records import Period

_USUAL_ROWS = 48


def _arranged(periods: list[Period], arguments: argparse.Namespace) -> list[Period]:
    if arguments.sort:
        field = sort_field(arguments.sort.removeprefix("-"))
        return ordered(periods, lambda period: getattr(period, field), not arguments.ascending)
    steps = groupby(periods, lambda period: period.start)
    return [period for _, own in steps for period in worst_first(own)]


def _lines(source: Any, arguments: argparse.Namespace) -> list[str]:
    now, form = time.time(), arguments.format or "table"
    since, until = unix_time(arguments.since, now), unix_time(arguments.until, now)
    is_ranking = arguments.by in ("group", "host")
    step = arguments.step or (None if is_ranking else step_for(until - since, _USUAL_ROWS))
    asked = {"since": since, "until": until, "step": None if step == "all" else step}
    if arguments.by == "link":
        return list(link_lines(source.link_history(**asked)[: arguments.limit], form))
    periods = source.history(**asked, by=arguments.by, group=arguments.group, host=arguments.host)
    return list(period_lines(_arranged(periods, arguments)[: arguments.limit], form))


def main(arguments: argparse.Namespace) -> None:
    if arguments.limit is not None and arguments.limit < 0:
        raise FlowrttError("the limit must not be negative")
    if arguments.by == "link" and (arguments.group or arguments.host or arguments.sort):
        raise FlowrttError("--by link covers the whole link; leave out --group, --host and --sort")
    if arguments.folder:
        lines = _lines(History(arguments.folder), arguments)
    else:
        way_out = "name the history's folder"
        libraries.require("asking the controller", *libraries.API_CLIENT, way_out=way_out)
        from flowrtt.cli.flows import connect

        with connect(arguments) as client:
            lines = _lines(client, arguments)
    Destination().write(lines)
