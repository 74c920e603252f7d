"""`flowrtt read`."""

import argparse
import signal

from flowrtt.capture import new_plane
from flowrtt.cli.progress import ProgressBar
from flowrtt.controller import Controller
from flowrtt.dataplanes.capture.sources import Sources
from flowrtt.export.formats import new_format
from flowrtt.export.formats.destination import Destination
from flowrtt.settings import Settings, from_options


def _interrupted() -> bool:
    return signal.getsignal(signal.SIGINT) is signal.default_int_handler


def main(arguments: argparse.Namespace) -> int:
    settings = from_options(Settings, arguments)
    output = new_format(arguments.format or "table", intervals=arguments.interval is not None)
    with Sources(arguments.file) as sources, Destination(header=output.header) as destination:
        plane = new_plane(sources, settings)
        controller = Controller(plane, settings)
        # The first Ctrl-C reports what has been read, as at the end of `tcpdump -w - | ...`.
        signal.signal(signal.SIGINT, lambda n, _: signal.signal(n, signal.default_int_handler))
        plane.should_stop = _interrupted
        with ProgressBar(sources) as progress:
            for report in controller.reports():
                if lines := list(output.lines(report)):
                    with progress.hidden():
                        destination.write(lines)
        destination.write(output.closing_lines(controller.stats(), controller.diagnoser.subnets()))
        plane.check_complete()
    return 130 if _interrupted() else 0
