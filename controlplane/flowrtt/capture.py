"""Reading a capture from Python."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from flowrtt.controller import Controller
from flowrtt.dataplanes.capture.file import CaptureFile
from flowrtt.dataplanes.capture.plane import NativePlane
from flowrtt.records import Diagnosis, Flow, Stats, SubnetDiagnosis, Summary
from flowrtt.settings import Settings


@dataclass
class Capture:
    """Everything that `flowrtt read` would print."""

    flows: list[Flow]
    summaries: list[Summary]
    diagnoses: list[Diagnosis]
    subnets: list[SubnetDiagnosis]
    stats: Stats


def new_plane(file: CaptureFile, settings: Settings) -> NativePlane:
    if settings.repair:
        from flowrtt.dataplanes.capture.repaired import RepairedPlane  # it needs NumPy

        return RepairedPlane(file, settings.for_data_plane())
    return NativePlane(file, settings.for_data_plane())


@contextmanager
def analysing(path: str | os.PathLike[str], settings: Settings) -> Iterator[Controller]:
    with CaptureFile(path) as file:
        plane = new_plane(file, settings)
        yield Controller(plane, settings)
        plane.check_complete()


def analyse(path: str | os.PathLike[str], settings: Settings) -> Capture:
    with analysing(path, settings) as controller:
        reports = list(controller.reports())
    return Capture(
        [flow for report in reports for flow in report.flows()],
        [summary for report in reports for summary in report.summaries()],
        [found for report in reports for found in report.final_diagnoses.values()],
        controller.diagnoser.subnets(),
        controller.stats(),
    )


def read(
    path: str | os.PathLike[str],
    *,
    method: str = "auto",
    interval: float = 1.0,
    loss: bool = False,
    repair: bool = False,
) -> Capture:
    """Analyses a capture file. Unlike the command, it keeps all records in memory."""
    return analyse(path, Settings(method=method, interval=interval, loss=loss, repair=repair))
