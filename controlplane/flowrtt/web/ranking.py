"""The groups or the hosts, worst first."""

from collections.abc import Sequence
from dataclasses import replace
from operator import attrgetter

from flowrtt.common.units import percent, scaled
from flowrtt.history import answers
from flowrtt.history.grades import REQUIREMENTS, grade_of
from flowrtt.history.minute import GROUP, HOST, Subject
from flowrtt.history.periods import cause_text, worst_first
from flowrtt.history.question import Question
from flowrtt.history.reader import History
from flowrtt.pages.markup import Content, Html, note, section, tag
from flowrtt.pages.tables import Column, count, field, known_columns
from flowrtt.records import Period
from flowrtt.web import heat_map, layout
from flowrtt.web.layout import View, linked
from flowrtt.web.request import Request
from flowrtt.web.search import Search
from flowrtt.web.source import Source
from flowrtt.web.verdict import TOO_LITTLE

USUAL_PERIOD = "24h"
_EMPTY = {
    GROUP: "No group had traffic in this time. Groups are named with --groups FILE.",
    HOST: (
        "No local host had traffic in this time. If yours have public addresses, name them "
        "with --local."
    ),
}


def graded(score: int | None) -> Html:
    grade = grade_of(score)
    return tag(
        "span", grade or "-", class_=grade, title=TOO_LITTLE if score is None else f"{score} of 100"
    )


def _grade_column(name: str) -> Column:
    score = attrgetter(f"{name}_score")
    meaning = (
        f"The grade for {name}, by the RTT under load and the loss. A dash is too little "
        "traffic to judge."
    )
    return Column(name.title(), meaning, score, count, lambda period, _: graded(score(period)))


def columns_of(request: Request, kind: str, periods: Sequence[Period]) -> list[Column]:
    def name(of: str, meaning: str) -> Column:
        own = attrgetter(of)
        link = linked(lambda period: own(period) and request.other(of, {"name": own(period)}))
        return Column(of.title(), meaning, own, dress=link)

    first = [name(kind, "A name from --groups." if kind == GROUP else "A local address.")]
    rest = [
        *[name(GROUP, "The group that the host was last in.")] * (kind == HOST),
        field(
            "Bad minutes",
            "Those in which loss or delay made a grade poor or bad.",
            "bad_minutes",
            count,
        ),
        *map(_grade_column, REQUIREMENTS),
        Column("Cause", "Why the lowest grade is not good, and on whose side.", cause_text),
        field("RTT ms", "The whole round trip: the median by bytes.", "rtt_p50_ms"),
        field("Under load", "95% of the bytes had an RTT of no more milliseconds.", "rtt_p95_ms"),
        field("Idle", "The least RTT of the flows that sent most, in milliseconds.", "idle_rtt_ms"),
        field(
            "Local",
            "The leg to the local hosts: its 95th percentile in milliseconds.",
            "local_p95_ms",
        ),
        field("Remote", "The same for the leg to the remote hosts.", "remote_p95_ms"),
        field("Loss", "Of its TCP data packets, on both sides.", "loss_percent", percent),
        field("Down b/s", "The mean payload rate to the local side.", "download_bps", scaled),
        field("Up b/s", "The mean payload rate from the local side.", "upload_bps", scaled),
        field("Bytes", "Payload in both directions.", "data_bytes", scaled),
    ]
    return first + known_columns(rest, periods)


def ranked(history: History, period: Question, kind: str, group: str | None = None) -> list[Period]:
    return worst_first(answers.periods(history, replace(period, by=kind, group=group)))


def short_table(request: Request, kind: str, periods: Sequence[Period], most: int) -> Content:
    """The worst few, in any order that the reader chooses."""
    columns, key = columns_of(request, kind, periods), f"sort-{kind}s"
    shown = layout.in_order(request, columns, periods, key)[:most]
    return layout.sortable_table(request, f"{kind}s", columns, shown, key)


def view(request: Request, source: Source) -> View:
    kind, period = request.path.removesuffix("s"), request.period(USUAL_PERIOD)
    search, group = Search.of(request.search, has_ports=False), request.given.get("group")
    with source.history() as history:
        everyone = ranked(history, period, kind, group if kind == HOST else None)
        columns = columns_of(request, kind, everyone)
        groups = (
            {s.group for s in history.subjects(HOST) if search.matches(s.name, s.group)}
            if search.networks
            else set()
        )
        found = [
            p
            for p in everyone
            if search.matches(p.host, p.group) or (not p.host and p.group in groups)
        ]
        shown = layout.in_order(request, columns, found)[: request.rows]
        subjects = [
            Subject(HOST, p.host, p.group) if p.host else Subject(GROUP, p.group) for p in shown
        ]
        cells = (
            heat_map.heat_map(request, history, period, subjects[: heat_map.MOST_ROWS])
            if shown
            else None
        )
        covered = tuple(history.steps(period.edges()).edges.tolist())
    content: list[Content] = [
        layout.period_picker(request, USUAL_PERIOD, covered),
        layout.search_box(request, "Search by name, address or prefix"),
    ]
    if shown:
        rows = layout.sortable_table(request, f"{kind}s", columns, shown)
        content += [
            section(
                "Bad minutes",
                cells,
                note(f"The first {heat_map.MOST_ROWS} of the ranking.")
                if len(shown) > heat_map.MOST_ROWS
                else None,
            ),
            section(
                "Ranking", layout.count_note(request, len(shown), len(found), f"{kind}s"), rows
            ),
        ]
    else:
        content.append(note(f"No {kind} matches that search." if everyone else _EMPTY[kind]))
    title = f"Hosts of {group}" if group and kind == HOST else f"{kind.title()}s"
    return View(title, content, request.refresh_s(period))
