"""`flowrtt run`."""

import argparse
import logging
import signal

from flowrtt.cli.options import settings_from
from flowrtt.controller import Controller
from flowrtt.dataplanes.ebpf import EbpfPlane
from flowrtt.errors import FlowrttError
from flowrtt.outputs import new_format
from flowrtt.outputs.destination import Destination

log = logging.getLogger(__name__)


def main(arguments: argparse.Namespace) -> None:
    if not arguments.interface:
        raise FlowrttError("nothing to watch; name an interface, as in: flowrtt run -i eth0")
    settings = settings_from(arguments)
    output = new_format(arguments.format, intervals=True)
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, _: signals.append(number))
    with (
        Destination() as destination,
        EbpfPlane(arguments.interface, settings.for_data_plane(), arguments.attach) as plane,
    ):
        plane.should_stop = lambda: bool(signals)
        controller = Controller(plane, settings)
        log.info("ready")
        for report in controller.reports():
            destination.write(output.lines(report))
        destination.write(output.closing_lines(controller.stats()))
