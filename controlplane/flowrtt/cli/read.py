"""`flowrtt read`."""

import argparse
import logging
import os
import signal
import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from functools import partial

from flowrtt.capture import new_plane, open_sources
from flowrtt.cli.progress import ProgressBar
from flowrtt.controller import Controller
from flowrtt.errors import FlowrttError
from flowrtt.export.formats import new_format
from flowrtt.export.formats.arranging import Arranger, filtered
from flowrtt.export.formats.destination import Destination
from flowrtt.records import Diagnosis, Flow, Group, Summary
from flowrtt.records.base import Record
from flowrtt.rows.report import Report
from flowrtt.rows.sort_keys import SortOrder, sort_order
from flowrtt.settings import Settings, from_options

log = logging.getLogger(__name__)

_NOT_PRINTED: dict[type[Record], str] = {
    Flow: "only the rows of intervals have {}; add --interval 1",
    Diagnosis: "only diagnosis records have {}; add --loss and --format jsonl",
    Group: "only groups have {}; add --groups, and print a table or JSON lines",
}


def _catch_first_interrupt() -> Callable[[], bool]:
    """The first Ctrl-C reports what has been read, as at the end of `tcpdump -w - | ...`. Returns
    a function that says whether it has come.
    """
    caught: list[object] = []
    signal.signal(
        signal.SIGINT, lambda n, _: caught.append(signal.signal(n, signal.default_int_handler))
    )
    return lambda: bool(caught)


def refuse_to_overwrite(output: str, arguments: argparse.Namespace) -> None:
    inputs = dict.fromkeys(arguments.file, "the capture") | {arguments.groups: "the list of groups"}
    for path, what in inputs.items() if os.path.isfile(output) else ():
        source = "/dev/stdin" if path == "-" else path
        if source and os.path.exists(source) and os.path.samefile(output, source):
            raise FlowrttError(f"{output} is {what} itself; choose another -o")


def _filter(arguments: argparse.Namespace) -> Callable[[Report], Report]:
    if not arguments.prefix and arguments.port is None:
        return lambda report: report
    from flowrtt.rows.selection import Filter  # only now, since NumPy is slow to load

    return partial(filtered, wanted=Filter(arguments.prefix or "", arguments.port))


def _order(arguments: argparse.Namespace, name: str, shows_flows: bool) -> SortOrder | None:
    """It refuses a field that none of the records to be printed has."""
    if not arguments.sort:
        return None
    order = sort_order(arguments.sort)._replace(descending=not arguments.ascending)
    record, field = next(iter(order.fields.items()))
    is_printed = {
        Flow: shows_flows,
        Summary: True,
        Diagnosis: name == "jsonl",
        Group: name in ("table", "jsonl") and bool(arguments.groups),
    }
    if not any(shown for kind, shown in is_printed.items() if kind in order.fields):
        raise FlowrttError(_NOT_PRINTED[record].format(field))
    return order


def main(arguments: argparse.Namespace) -> int:
    settings, name = from_options(Settings, arguments), arguments.format or "table"
    shows_flows = arguments.interval is not None or name != "table"
    order, keep = _order(arguments, name, shows_flows), _filter(arguments)
    output = new_format(name, shows_flows, order)
    path = None if arguments.output == "-" else arguments.output
    refuse_to_overwrite(path or "", arguments)
    # Results go straight to the descriptor, and what a user's estimator prints must not join them.
    with open_sources(arguments.file, settings) as sources, redirect_stdout(sys.stderr):
        plane = new_plane(sources, settings)
        controller = Controller(plane, settings)
        plane.should_stop = _catch_first_interrupt()
        with Destination(path, output.header, appends=False) as destination:
            is_for_terminal = name == "table" and destination.is_terminal()
            is_stream = sources.size is None and arguments.interval is not None
            arranger = Arranger(order, is_for_terminal, shows_flows, is_stream)
            with ProgressBar(sources) as progress:
                for report in controller.reports():
                    for records in arranger.arranged(keep(report)):
                        for piece in filter(len, output.text(records)):
                            with progress.hidden():
                                destination.write_text([piece])
            subnets = controller.diagnoser.subnets()
            destination.write(output.closing_lines(controller.stats(), subnets))
        if assumed := controller.labels.assumed():
            log.info("took %s as local; --local changes that", " and ".join(assumed))
        plane.check_complete()
    return 130 if plane.should_stop() else 0
