"""Reading a capture from Python."""

import os
from dataclasses import dataclass

from flowrtt.controller import Controller
from flowrtt.dataplanes.capture_file import CaptureFile
from flowrtt.dataplanes.native import NativePlane
from flowrtt.records import Flow, Stats, Summary
from flowrtt.settings import Settings


@dataclass
class Capture:
    """Everything that `flowrtt read` would print."""

    flows: list[Flow]
    summaries: list[Summary]
    stats: Stats


def analyse(path: str | os.PathLike[str], settings: Settings) -> Capture:
    flows: list[Flow] = []
    summaries: list[Summary] = []
    with CaptureFile(path) as file:
        plane = NativePlane(file, settings.for_data_plane())
        controller = Controller(plane, settings)
        for report in controller.reports():
            flows += report.flows()
            summaries += report.summaries()
        plane.check_complete()
    return Capture(flows, summaries, controller.stats())


def read(path: str | os.PathLike[str], *, method: str = "auto", interval: float = 1.0) -> Capture:
    """Analyses a pcap or pcapng file. Unlike the command, it keeps all records in memory."""
    return analyse(path, Settings(method=method, interval=interval))
