"""The report's plots."""

from collections.abc import Iterator

import numpy as np

from flowrtt.diagnosis.report.packets import PacketDetail
from flowrtt.diagnosis.report.survey import ListedFlow, Survey
from flowrtt.diagnosis.report.tally import side_names
from flowrtt.diagnosis.report.time_axis import TimeAxis
from flowrtt.one_way.published.lomb import WINDOW, spectrum_of
from flowrtt.pages.plots import Plot, plot, trace

_SPECTRUM_RTTS, _PLOTTED_PACKETS, _FEWEST_GAPS = 10, 8000, 30


def time_axis(survey: Survey) -> TimeAxis:
    if not (points := survey.timeline.points()):
        return TimeAxis(survey.start, np.empty(0), np.empty(0), survey.start)
    idle = np.flatnonzero(points.rates[-1, :-1] == 0)
    return TimeAxis(survey.start, points.times[idle], points.times[idle + 1], points.times[-1])


def overview_plots(survey: Survey, axis: TimeAxis) -> Iterator[Plot]:
    if points := survey.timeline.points():
        times, (rtt, local, remote) = axis.places(points.times), points.means
        delays = (
            trace(n, times, y) for n, y in (("local", local), ("remote", remote), ("whole", rtt))
        )
        yield from plot("RTT, by bytes", (axis.title, "ms"), delays, **axis.options(times))
        named = zip(("sides unknown", "upload", "download"), points.rates[:3], strict=True)
        rates = (trace(name, times, 8e-6 * sizes, "steps") for name, sizes in named)
        yield from plot("Traffic", (axis.title, "Mb/s"), rates, 3, **axis.options(times))
    if len(steps := survey.tally.rtt_steps()) > 1:
        ms, below = np.array(steps).T
        line = trace("bytes", np.r_[ms[0], ms], np.r_[0, 100 * below], "steps")
        axes, is_wide = ("ms", "% with no more"), bool(ms[-1] > 30 * ms[0])
        yield from plot("Bytes by their flow's median RTT", axes, [line], log=is_wide)


def _packet_plots(flow: ListedFlow, detail: PacketDetail, axis: TimeAxis) -> Iterator[Plot]:
    times, traces = detail.times, []
    for name, chosen, style in (
        ("data", ~detail.is_resent, "dots"),
        ("sent again", detail.is_resent, "crosses"),
    ):
        kept = np.flatnonzero(chosen)[:: 1 + chosen.sum() // _PLOTTED_PACKETS]
        places = axis.places(times[kept] + flow.summary.start)
        traces.append(trace(name, places, detail.seq[kept] / 1000, style))
    options = axis.options(axis.places(times[[0, -1]] + flow.summary.start))
    yield from plot("Sequence numbers", (axis.title, "kB"), traces, **options)
    if len(times) > _FEWEST_GAPS:
        counts, edges = np.histogram(
            np.clip(np.diff(times) * 1000, 1e-3, 1e4), np.geomspace(1e-3, 1e4, 71)
        )
        used = slice(max(0, counts.nonzero()[0][0] - 1), counts.nonzero()[0][-1] + 2)
        line = trace("packets", edges[:-1][used], counts[used], "steps")
        yield from plot("Time between packets", ("ms", "packets"), [line], log=True)
    middle, rtt_ms = len(times) // 2, flow.summary.median_rtt_ms or 100
    end = np.searchsorted(times, times[middle] + _SPECTRUM_RTTS * rtt_ms / 1000)
    if spectrum := spectrum_of(times[middle : max(middle + WINDOW + 1, end)]):
        line = trace("power", spectrum.frequencies_hz, spectrum.power, "thin")
        yield from plot("Periodogram of the arrivals", ("Hz", "power"), [line])


def flow_plots(flow: ListedFlow, axis: TimeAxis) -> Iterator[Plot]:
    if not (flow.series and (points := flow.series.points())):
        return
    times, (rtt, near, far, flight) = axis.places(points.times), points.means
    options = axis.options(times)
    named = zip((*side_names(flow.summary), "whole"), (near, far, rtt), strict=True)
    title = "RTT, estimated" if flow.is_estimated else "RTT"
    yield from plot(title, (axis.title, "ms"), (trace(n, times, y) for n, y in named), **options)
    rate = trace("rate", times, 8e-6 * points.rates[0], "steps")
    yield from plot("Rate", (axis.title, "Mb/s"), [rate], 3, **options)
    if flow.packets:
        line = trace("flight", times, flight / 1000)
        yield from plot("Data in flight", (axis.title, "kB"), [line], **options)
        yield from _packet_plots(flow, flow.packets, axis)
