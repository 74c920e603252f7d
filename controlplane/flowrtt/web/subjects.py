"""The overview of all traffic, and the view of one group or host."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from flowrtt.common.units import duration, milliseconds, percent, scaled
from flowrtt.errors import FlowrttError
from flowrtt.history import answers
from flowrtt.history.grades import REQUIREMENTS
from flowrtt.history.minute import ALL, GROUP, HOST, Subject
from flowrtt.history.periods import cause_text
from flowrtt.pages.markup import Content, Html, answer, joined, note, section, tag
from flowrtt.records import Period
from flowrtt.web import charts, flows, layout, link, ranking, verdict
from flowrtt.web.layout import View
from flowrtt.web.request import Request
from flowrtt.web.source import Source

_WORST_SHOWN, _HOSTS_SHOWN, _NAMED = 5, 10, 3
_NOTABLE_GAP_S = 180  # the present minute is never complete


def _tiles(period: Period) -> Html:
    def grade(name: str) -> tuple[str, Content, str]:
        score = getattr(period, f"{name}_score")
        return (
            name.title(),
            ranking.graded(score),
            "too little traffic" if score is None else f"{score} of 100",
        )

    def ms(value: float | None) -> str:
        return "-" if value is None else f"{milliseconds(value)} ms"

    has_sides = period.download_bps is not None
    down = period.download_bps if has_sides else period.rate_bps
    return layout.tiles(
        *map(grade, REQUIREMENTS),
        ("Under load", ms(period.rtt_p95_ms), f"idle {ms(period.idle_rtt_ms)}"),
        (
            "Loss",
            percent(period.loss_percent),
            "not measured" if period.loss_percent is None else "of TCP packets",
        ),
        (
            "Download" if has_sides else "Traffic",
            "-" if down is None else f"{scaled(down)}b/s",
            f"upload {scaled(period.upload_bps)}b/s" * has_sides,
        ),
    )


def _caveats(source: Source, period: Period, now: float) -> Iterator[str]:
    unwatched_s = min(period.end, now) - period.start - period.watched_s
    if period.watched_s and unwatched_s > _NOTABLE_GAP_S:
        yield (
            f"flowrtt watched for {duration(period.watched_s)} of this time. The plots show "
            "the rest in grey. "
        )
    if not source.setup.analyses_loss:
        yield "Loss is measured only with --loss; without it, the grades rest on the RTT alone. "
    if source.setup.is_temporary:
        yield "The history is kept only while flowrtt runs; --history FOLDER keeps it for good. "


def _worst_off(request: Request, kind: str, troubled: Sequence[Period]) -> Html:
    def named(period: Period) -> Html:
        name, cause = period.host or period.group, cause_text(period)
        own = tag("a", name, href=request.other(kind, {"name": name, "last": request.last("now")}))
        return joined(own, f" ({cause or f'{period.bad_minutes} bad minutes'})")

    names = [part for period in troubled[:_NAMED] for part in (", ", named(period))]
    return joined("Worst off: ", names[1:], ".")


def overview(request: Request, source: Source) -> View:
    period, is_now = request.period("now"), request.last("now") == "now"
    with source.history() as history:
        (total,) = answers.periods(history, period)
        members = {kind: ranking.ranked(history, period, kind) for kind in (GROUP, HOST)}
        plots = list(charts.subject_plots(history, period, Subject(ALL)))
    # Groups speak for the users only if most hosts are in one. Otherwise they may name services.
    in_groups = sum(bool(host.group) for host in members[HOST])
    kind = GROUP if members[GROUP] and 2 * in_groups >= len(members[HOST]) else HOST
    found = verdict.of_link(total, members[kind], kind, is_now)
    troubled = [member for member in members[kind] if verdict.has_trouble(member, is_now)]
    details: list[Content] = [
        *found.details,
        *([_worst_off(request, kind, troubled)] if troubled else []),
    ]
    details += link.sentences(source.status().links) if is_now else []

    def worst(kind: str) -> Content:
        every = tag(
            "a", f"All {kind}s", href=request.other(f"{kind}s", {"last": request.last("now")})
        )
        rows = ranking.short_table(request, kind, members[kind], _WORST_SHOWN)
        return section(f"{kind.title()}s that are worst off", rows, note(every))

    content = [
        layout.period_picker(request, "now", (total.start, total.end)),
        answer(found.headline, details, found.mood),
        _tiles(total),
        note(_caveats(source, total, request.now)),
        worst(kind) if members[kind] else None,
        section("All traffic", layout.plots("all-plots", plots)) if plots else None,
    ]
    return View("Overview", content, request.refresh_s(period))


def subject(request: Request, source: Source) -> View:
    kind, name, usual = request.path, request.given.get("name"), ranking.USUAL_PERIOD
    if not name:
        raise FlowrttError(f"this address names no {kind}; choose one from the list of {kind}s")
    period = request.period(usual)
    question = replace(period, group=name) if kind == GROUP else replace(period, host=name)
    with source.history() as history:
        (who,) = answers.subjects_of(history, question)
        (own,) = answers.periods(history, question, [who])
        hosts = ranking.ranked(history, period, HOST, who.name) if kind == GROUP else []
        plots = list(charts.subject_plots(history, period, who))
    found = verdict.of_subject(own, request.last(usual) == "now")
    group = (
        tag("a", who.group, href=request.other(GROUP, {"name": who.group})) if who.group else None
    )
    every = tag("a", f"All {len(hosts):,} hosts", href=request.other("hosts", {"group": who.name}))
    content = [
        note("In the group ", group, ".") if group else None,
        layout.period_picker(request, usual, (own.start, own.end)),
        answer(found.headline, found.details, found.mood),
        _tiles(own),
        note(_caveats(source, own, request.now)),
        section("History", layout.plots("own-plots", plots)) if plots else None,
        section(
            "Hosts",
            ranking.short_table(request, HOST, hosts, _HOSTS_SHOWN),
            note(every) if len(hosts) > _HOSTS_SHOWN else None,
        )
        if hosts
        else None,
        section("Flows now", flows.listing(request, source, who)),
    ]
    is_short = period.until - period.since <= 3600
    return View(who.name, content, 2 if is_short else 5)
