"""Reading a capture from Python."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import chain, repeat
from typing import Any

from flowrtt.common.protocols import Listed
from flowrtt.common.structs import count_of
from flowrtt.controller import Controller
from flowrtt.dataplanes.capture.pieces import ReadAhead
from flowrtt.dataplanes.capture.plane import NativePlane
from flowrtt.dataplanes.capture.sources import Paths, Sources
from flowrtt.dataplanes.capture.threaded import ThreadedPlane
from flowrtt.methods import PROTOCOLS
from flowrtt.records import Diagnosis, Flow, Group, Stats, SubnetDiagnosis, Summary, Totals
from flowrtt.rows.report import Report
from flowrtt.settings import MethodChoice, Settings

_LEAST_THREADED_BYTES = 1 << 20  # a thread would not repay its start on a smaller capture


@dataclass
class Capture:
    """Everything that `flowrtt read` would print."""

    flows: list[Flow]
    summaries: list[Summary]
    diagnoses: list[Diagnosis]
    subnets: list[SubnetDiagnosis]
    stats: Stats
    totals: Totals | None = None
    groups: list[Group] = field(default_factory=list)


def _jobs(settings: Settings) -> int:
    return settings.jobs or len(os.sched_getaffinity(0))


def open_sources(path: Paths, settings: Settings) -> Sources:
    """The second core parses, and only a third would be left to read. `repair` parses first."""
    jobs = _jobs(settings)
    if jobs > 2 - settings.repair:
        return Sources(path, ReadAhead.ALL)
    # Unpacking is so slow that it repays a third thread even on a machine with two cores.
    return Sources(path, ReadAhead.COMPRESSED if jobs > 1 and not settings.jobs else ReadAhead.NONE)


def new_plane(sources: Sources, settings: Settings) -> NativePlane:
    if settings.repair:
        from flowrtt.dataplanes.capture.repaired import RepairedPlane  # it needs NumPy

        return RepairedPlane(sources, settings.for_capture())
    is_threaded = _jobs(settings) > 1 and (sources.size or 0) >= _LEAST_THREADED_BYTES
    return (ThreadedPlane if is_threaded else NativePlane)(sources, settings.for_capture())


@contextmanager
def analysing(path: Paths, settings: Settings) -> Iterator[Controller]:
    with open_sources(path, settings) as sources:
        plane = new_plane(sources, settings)
        yield Controller(plane, settings)
        plane.check_complete()


def _flows_of(reports: list[Report]) -> list[Flow]:
    """All at once, since most of a small report's cost would be in starting to decode it."""
    flows = list(replace(reports[-1], flow_rows=b"".join(r.flow_rows for r in reports)).flows())
    times = (repeat(r.time, count_of(r.flow_rows, "flow_row")) for r in reports)
    for flow, time in zip(flows, chain.from_iterable(times), strict=True):
        flow.time = time
    return flows


def analyse(path: Paths, settings: Settings) -> Capture:
    with analysing(path, settings) as controller:
        reports = list(controller.reports())
    whole = reports[-1].period
    assert whole
    return Capture(
        _flows_of(reports),
        [summary for report in reports if report.summary_rows for summary in report.summaries()],
        [found for report in reports if report.diagnosis_rows for found in report.diagnoses()],
        controller.diagnoser.subnets(),
        controller.stats(),
        whole.totals(),
        list(whole.groups()),
    )


def settings_from(options: Mapping[str, Any]) -> Settings:
    """From the options of `read`, which may give a file as a path object."""
    plain: dict[str, Any] = {
        name: os.fspath(value) if isinstance(value, os.PathLike) else value
        for name, value in options.items()
    }
    return Settings(**plain)


def read(
    path: Paths,
    *,
    method: MethodChoice | os.PathLike[str] = "auto",
    interval: float = 1.0,
    loss: bool = False,
    repair: bool = False,
    no_tunnels: bool = False,
    protocols: Listed = PROTOCOLS,
    quic_ports: Listed = (),
    local: Listed = (),
    groups: str | os.PathLike[str] | None = None,
    weights: str | os.PathLike[str] | None = None,
    jobs: int | None = None,
) -> Capture:
    """Analyses a capture file, or a list of them. Unlike the command, it keeps all records."""
    options = {
        "method": method,
        "interval": interval,
        "loss": loss,
        "repair": repair,
        "no_tunnels": no_tunnels,
        "protocols": protocols,
        "quic_ports": quic_ports,
        "local": local,
        "groups": groups,
        "weights": weights,
        "jobs": jobs,
    }
    return analyse(path, settings_from(options))
