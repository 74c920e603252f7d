"""The output of `flowrtt history`."""

import json
from collections.abc import Iterator, Sequence
from itertools import groupby

from flowrtt.common.units import milliseconds, percent, scaled
from flowrtt.export.formats.csv import csv_cell
from flowrtt.history.calendar import time_text
from flowrtt.history.grades import grade_of
from flowrtt.history.periods import cause_text
from flowrtt.records import Link, Period
from flowrtt.records.base import Record

_PERIOD = "{:<16} {:>7} {:>7} {:>7} {:>7} {:>6} {:>7} {:>7}  {:<5} {:<5} {:<5} {:>7}  {:<17} {}"
_PERIOD_HEADER = _PERIOD.format(
    *("FROM", "RTT ms", "P95", "LOCAL", "REMOTE", "LOSS", "DOWN", "UP"),
    *("CALLS", "GAMES", "VIDEO", "BAD MIN", "CAUSE", "WHO"),
)
_LINK = "{:<16}  {:<9} {:>7} {:>7} {:>12} {:>15}"
_LINK_HEADER = _LINK.format("UNTIL", "DIRECTION", "RATE", "LOAD", "OUR QUEUE ms", "LINK'S QUEUE ms")


def _for_programs(kind: type[Record], records: Sequence[Record], form: str) -> Iterator[str]:
    if form == "csv":
        yield ",".join(["type", *kind.__match_args__])
    for values in (record.as_dict() for record in records):
        yield json.dumps(values) if form == "jsonl" else ",".join(map(csv_cell, values.values()))


def _who(period: Period) -> str:
    if period.host:
        return period.host + (f" ({period.group})" if period.group else "")
    return period.group or "all traffic"


def _period_line(period: Period) -> str:
    delays = period.rtt_p50_ms, period.rtt_p95_ms, period.local_p50_ms, period.remote_p50_ms
    scores = period.calls_score, period.games_score, period.video_score
    return _PERIOD.format(
        time_text(period.start),
        *map(milliseconds, delays),
        percent(period.loss_percent),
        scaled(period.download_bps),
        scaled(period.upload_bps),
        *(grade_of(score) or "-" for score in scores),
        period.bad_minutes,
        cause_text(period) or "-",
        _who(period),
    )


def period_lines(periods: Sequence[Period], form: str) -> Iterator[str]:
    if form != "table":
        yield from _for_programs(Period, periods, form)
        return
    if not any(period.watched_s for period in periods):
        yield "Nothing was recorded in that time."
        return
    yield _PERIOD_HEADER
    for is_watched, stretch in groupby(periods, lambda period: period.watched_s > 0):
        own = list(stretch)
        if is_watched:
            yield from map(_period_line, own)
        else:
            start, end = min(p.start for p in own), max(p.end for p in own)
            yield f"{time_text(start)}  not watched until {time_text(end)}"


def link_lines(links: Sequence[Link], form: str) -> Iterator[str]:
    if form != "table":
        yield from _for_programs(Link, links, form)
        return
    yield _LINK_HEADER if links else "Nothing was recorded about the link in that time."
    for link in links:
        rates = map(scaled, (link.rate_bps, link.load_bps))
        queues = map(milliseconds, (link.queue_ms, link.bottleneck_queue_ms))
        yield _LINK.format(time_text(link.time), link.direction or "managed", *rates, *queues)
