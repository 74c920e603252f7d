"""The plots of a subject's history and of the link's."""

import math
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

from flowrtt.history import answers
from flowrtt.history.calendar import HOUR_S, MINUTE_S, step_for, time_text
from flowrtt.history.minute import Subject
from flowrtt.history.question import Question
from flowrtt.history.reader import History
from flowrtt.pages.plots import Plot, plot, trace
from flowrtt.records import Link, Period

_MOST_STEPS, _MOST_MINUTES = 300, 36 * 60
_SHORTEST_S = 5 * MINUTE_S


def in_steps(history: History, period: Question, most_steps: int, most_minutes: int) -> Question:
    """A short period is shown with what led up to it, and a long one from the first record on.

    Past `most_minutes`, a step is at least an hour, since reading every minute would take too long.
    """
    since, until = period.since, period.until
    if until - since < _SHORTEST_S:
        since = max(0, until - HOUR_S)
    if (extent := history.extent()) and since < extent[0] < until:
        since = max(since, min(extent[0], until - _SHORTEST_S))
    step_s = step_for(until - since, most_steps)
    return Question(since, until, max(step_s, HOUR_S * (until - since > most_minutes * MINUTE_S)))


class _Steps:
    """Each figure is drawn level across its step, so a lone minute shows and a gap stays open."""

    def __init__(self, periods: Sequence[Period]) -> None:
        self._times = [time_text(time) for period in periods for time in (period.start, period.end)]
        stretches = (
            list(own) for is_gap, own in groupby(periods, lambda p: not p.watched_s) if is_gap
        )
        self._gaps = [(time_text(own[0].start), time_text(own[-1].end)) for own in stretches]

    def trace(
        self, name: str, records: Sequence[Any], field: str, unit: float = 1, style: str = "steps"
    ) -> Plot | None:
        values = (getattr(record, field, None) for record in records)
        levels = [math.nan if value is None else value / unit for value in values for _ in range(2)]
        return trace(name, self._times, levels, style, keeps_zeros=True)

    def plot(
        self, title: str, unit: str, *traces: Plot | None, least_top: float = 0
    ) -> Iterator[Plot]:
        whole = self._times[0], self._times[-1]
        return plot(
            title, ("", unit), traces, timed=True, range=whole, gaps=self._gaps, top=least_top
        )


def subject_plots(history: History, period: Question, subject: Subject) -> Iterator[Plot]:
    own = answers.periods(history, in_steps(history, period, _MOST_STEPS, _MOST_MINUTES), [subject])
    steps = _Steps(own)

    def lines(unit: float = 1, **fields: str) -> list[Plot | None]:
        return [steps.trace(name, own, field, unit) for name, field in fields.items()]

    yield from steps.plot(
        "RTT",
        "ms",
        *lines(p95="rtt_p95_ms", median="rtt_p50_ms", idle="idle_rtt_ms"),
    )
    yield from steps.plot(
        "RTT by side, 95th percentile", "ms", *lines(local="local_p95_ms", remote="remote_p95_ms")
    )
    has_sides = any(one.download_bps or one.upload_bps for one in own)
    rates = (
        {"download": "download_bps", "upload": "upload_bps"} if has_sides else {"all": "rate_bps"}
    )
    yield from steps.plot("Traffic", "Mb/s", *lines(1e6, **rates))
    yield from steps.plot("Loss", "% of TCP packets", *lines(loss="loss_percent"), least_top=1)
    if any(one.bad_minutes for one in own) and own[0].end - own[0].start > MINUTE_S:
        yield from steps.plot("Bad minutes", "in each step", *lines(bad="bad_minutes"))


def link_plots(history: History, period: Question) -> Iterator[Plot]:
    question = in_steps(history, period, _MOST_STEPS, _MOST_MINUTES)
    links = answers.links(history, question)
    steps = _Steps(answers.periods(history, question))
    for direction in dict.fromkeys(link.direction for link in links):
        own: list[Link] = [link for link in links if link.direction == direction]
        name = (direction or "managed link").capitalize()
        yield from steps.plot(
            f"{name}: capacity and load",
            "Mb/s",
            steps.trace("capacity", own, "rate_bps", 1e6, "dashes"),
            steps.trace("load", own, "load_bps", 1e6),
        )
        yield from steps.plot(
            f"{name}: queue",
            "ms",
            steps.trace("our queue", own, "queue_ms"),
            steps.trace("link's queue", own, "bottleneck_queue_ms"),
        )
