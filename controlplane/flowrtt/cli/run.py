"""`flowrtt run`."""

import argparse
import logging
import math
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack, redirect_stdout
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from flowrtt._native import lib
from flowrtt.aqm import shaper
from flowrtt.aqm.settings import AqmSettings
from flowrtt.aqm.trace import Trace
from flowrtt.cli import systemd
from flowrtt.cli.stopper import Stopper
from flowrtt.common import libraries, memory
from flowrtt.common.addresses import listening_address
from flowrtt.common.group_file import read_groups
from flowrtt.controller import Controller
from flowrtt.dataplanes import DataPlane
from flowrtt.dataplanes.ebpf import netlink
from flowrtt.dataplanes.ebpf.interfaces import require_index
from flowrtt.dataplanes.ebpf.plane import EbpfPlane
from flowrtt.dataplanes.skipped import warn_of_unmeasured
from flowrtt.errors import FlowrttError, blaming_the_options
from flowrtt.export.api.listener import Listener
from flowrtt.export.formats import new_format
from flowrtt.export.formats.arranging import Arranger
from flowrtt.export.formats.destination import Destination
from flowrtt.export.latest import LatestResults
from flowrtt.history.settings import HistorySettings
from flowrtt.rows.report import Report
from flowrtt.settings import Settings, from_options, table_scale
from flowrtt.web.settings import WebSettings

if TYPE_CHECKING:
    from flowrtt.history.recorder import Recorder

log = logging.getLogger(__name__)

_TEMPORARY_HISTORY = "20M"  # the temporary folder may be in memory


def _check(arguments: argparse.Namespace, settings: Settings) -> None:
    """What needs neither privileges nor the network."""
    if not (arguments.interface or arguments.p4):
        raise FlowrttError("nothing to watch; name an interface, as in: flowrtt run -i eth0")
    if arguments.duration is not None and not 0 < arguments.duration < math.inf:
        raise FlowrttError("the duration must be more than 0, as in --duration 30s")
    if arguments.metrics:
        listening_address(arguments.metrics)
    from_options(HistorySettings, arguments)
    from_options(WebSettings, arguments).check()
    _check_libraries(arguments)
    if _has_api(arguments):
        from_options(Listener, arguments).check()
    if settings.groups:
        read_groups(settings.groups, with_plans=bool(settings.wan))
    if arguments.wan in (arguments.interface or ()):
        raise FlowrttError(
            f"{arguments.wan} is the WAN, where NAT hides the hosts; give -i only the LAN's side"
        )
    if arguments.wan and arguments.attach == "xdp":
        raise FlowrttError("--wan needs TC; leave out --attach xdp")
    if not arguments.p4:
        return
    misplaced = arguments.interface, arguments.attach, arguments.scheduler, arguments.max_flows
    if any(misplaced) or settings.analyses_loss or arguments.wan:
        raise FlowrttError(
            "-i, --wan, --attach, --max-flows, --loss and --scheduler are not for --p4"
        )
    if not find_spec("finsy"):
        raise FlowrttError(
            "--p4 needs the P4Runtime bindings; install them with: pip install finsy"
        )


def _check_libraries(arguments: argparse.Namespace) -> None:
    """An option that asks for a feature needs its libraries. The default API is just left out."""
    if arguments.metrics:
        libraries.require("--metrics", "prometheus_client", way_out="leave it out")
    if arguments.web:
        libraries.require("--web", "tornado", way_out="leave it out")
    if arguments.history or arguments.web:
        libraries.require_standard("the history", "sqlite3")
    given = [name for name in vars(Listener()) if getattr(arguments, name)]
    if given and not _is_api_off(arguments):
        option = f"--{given[0].replace('_', '-')}"
        libraries.require(option, *libraries.API_SERVER, way_out="give --api off")


def _is_api_off(arguments: argparse.Namespace) -> bool:
    return str(arguments.api).lower() == "off"


def _has_api(arguments: argparse.Namespace) -> bool:
    return not (_is_api_off(arguments) or libraries.missing(*libraries.API_SERVER))


def _new_data_plane(
    arguments: argparse.Namespace,
    settings: "lib.Settings",
    scale: float,
    aqm: AqmSettings,
    running: ExitStack,
) -> DataPlane:
    if arguments.p4:
        from flowrtt.dataplanes.p4.plane import P4Plane, Target

        return running.enter_context(
            P4Plane(from_options(Target, arguments), settings, bool(aqm.rate_bps))
        )
    names = arguments.interface
    if aqm.aqm and aqm.policy.name != "none" and not (aqm.rate_bps or aqm.wan):
        _require_a_queue(names[0])
    hook = arguments.attach or "auto"
    return running.enter_context(EbpfPlane(names, settings, hook, aqm.wan, scale))


def _require_a_queue(interface: str) -> None:
    roots = (q.kind for q in netlink.qdiscs(require_index(interface)) if q.parent == netlink.ROOT)
    if next(roots, None) == "noqueue":
        raise FlowrttError(
            f"{interface} has no queue whose backlog a policy could go by; "
            "give the rate of the bottleneck, as in --link-rate 30M"
        )


def _start_history(
    arguments: argparse.Namespace, latest: LatestResults, controller: Controller, running: ExitStack
) -> "Recorder":
    """The page needs a history, so without --history it gets a small one that lasts for the run."""
    import tempfile

    from flowrtt.history.recorder import recording

    settings = from_options(HistorySettings, arguments)
    if not (folder := settings.history):
        folder = running.enter_context(tempfile.TemporaryDirectory(prefix="flowrtt-history-"))
        settings = replace(settings, history_size=arguments.history_size or _TEMPORARY_HISTORY)
    recorder = running.enter_context(recording(controller, Path(folder).absolute(), settings))
    latest.history_minutes_lost = lambda: recorder.writer.minutes_lost
    if arguments.web:
        from flowrtt.web.messages import Setup
        from flowrtt.web.process import Feed, serving_page

        web, measuring = from_options(WebSettings, arguments), controller.settings
        setup = Setup(
            web,
            web.password(),
            recorder.folder,
            not arguments.history,
            measuring.analyses_loss,
            measuring.interval,
        )
        running.enter_context(serving_page(setup, Feed(latest, controller, recorder).answer))
    return recorder


def _start_servers(
    arguments: argparse.Namespace, latest: LatestResults, controller: Controller, running: ExitStack
) -> None:
    has_history = arguments.history or arguments.web
    recorder = _start_history(arguments, latest, controller, running) if has_history else None
    if arguments.metrics:
        from flowrtt.export.metrics import serve_metrics

        running.enter_context(
            serve_metrics(listening_address(arguments.metrics), latest, controller)
        )
    if not _has_api(arguments):
        return
    from flowrtt.export.api.server import serve
    from flowrtt.export.api.service import Service

    listener = from_options(Listener, arguments)
    try:
        running.enter_context(serve(Service(latest, controller, recorder), listener))
    except FlowrttError as error:
        if listener != Listener():
            raise
        log.warning("going on without the API: %s", error)  # only the default address
    running.callback(latest.close)


def _ipfix_reader(
    arguments: argparse.Namespace, settings: Settings, latest: LatestResults, running: ExitStack
) -> Callable[[Report], None]:
    from flowrtt.export.ipfix import IpfixExporter

    exporter = running.enter_context(
        IpfixExporter(
            arguments.ipfix,
            arguments.ipfix_enterprise,
            settings.interval,
            arguments.ipfix_templates or 2,
        )
    )

    def post(report: Report) -> None:
        exporter.post(report)
        latest.ipfix_records_lost = exporter.records_lost

    return post


def _attach(
    arguments: argparse.Namespace,
    plane: DataPlane,
    controller: Controller,
    aqm: AqmSettings,
    running: ExitStack,
) -> None:
    """The last checks, and then the first steps that the network can notice."""
    manager = controller.queue_manager
    link = "the switch's port" if arguments.p4 else arguments.interface[0]
    if manager:
        manager.check()
    if arguments.pin:
        from flowrtt.export.pinned_map import check_pinnable

        check_pinnable(arguments.pin)
    plane.attach()
    for name in filter(None, (*(arguments.interface or ()), aqm.wan)):
        shaper.remove_ours(name)  # left by a kill -9
    if manager:
        running.enter_context(manager)
    if not arguments.local:
        log.info("taking private addresses, or else nearby hosts, as local; --local changes that")
    if manager:
        log.info("%s", aqm.describe(link))


def _say_what_is_reduced(arguments: argparse.Namespace, settings: Settings, scale: float) -> None:
    if off := libraries.what_is_off():
        log.info("%s", off)
    if scale < 1 and not arguments.max_flows:
        log.info(
            "there is little memory, so the tables hold %s connections; --max-flows changes that",
            f"{settings.max_flows:,}",
        )


def main(arguments: argparse.Namespace) -> None:
    output = new_format(arguments.format or "table", intervals=True)
    # Results go straight to the descriptor, and what a user's estimator prints must not join them.
    with ExitStack() as running, redirect_stdout(sys.stderr):
        with blaming_the_options():
            settings, aqm = from_options(Settings, arguments), from_options(AqmSettings, arguments)
            _check(arguments, settings)
        # A switch's tables are not in our memory.
        scale = 1 if arguments.p4 else table_scale(memory.usable_bytes(), arguments.max_flows)
        settings = settings.scaled(scale, arguments.max_flows)
        # Only now, so that a signal still ends a policy that hangs while it loads.
        stopper = Stopper(arguments)
        latest = LatestResults(settings)
        # Without a reader, keeping results would only cost time and memory.
        readers: list[Callable[[Report], None]]
        is_read = arguments.metrics or arguments.web or _has_api(arguments)
        readers = [latest.post] if is_read else []
        if arguments.ipfix:
            readers.append(_ipfix_reader(arguments, settings, latest, running))
        destination = running.enter_context(Destination(arguments.output, output.header))
        packed = aqm.applied_to(settings.for_data_plane(scale))
        plane = _new_data_plane(arguments, packed, scale, aqm, running)
        plane.should_stop = stopper
        controller = Controller(plane, settings, aqm if aqm.is_on else None)
        stopper.on_hangup(destination.reopen_soon)
        stopper.on_hangup(controller.labels.reread_soon)
        _start_servers(arguments, latest, controller, running)
        if controller.queue_manager and aqm.aqm_trace:
            trace = running.enter_context(Destination(aqm.aqm_trace))
            controller.queue_manager.trace = Trace(trace.write)
            stopper.on_hangup(trace.reopen_soon)
        _attach(arguments, plane, controller, aqm, running)
        if arguments.pin:
            from flowrtt.export.pinned_map import PinnedMap

            readers.append(running.enter_context(PinnedMap(arguments.pin, settings.max_flows)).post)
        stopper.deadline = time.monotonic() + (arguments.duration or math.inf)
        _say_what_is_reduced(arguments, settings, scale)
        log.info("ready")
        systemd.notify("READY=1")
        is_for_terminal = arguments.format in (None, "table") and destination.is_terminal()
        arranger = Arranger(None, is_for_terminal, shows_flows=True, is_stream=True)
        for report in controller.reports():
            for post in readers:
                post(report)
            destination.write_text(
                piece for records in arranger.arranged(report) for piece in output.text(records)
            )
        systemd.notify("STOPPING=1")
        warn_of_unmeasured(controller.stats(), plane.settings)
        destination.write(output.closing_lines(controller.stats(), controller.diagnoser.subnets()))
