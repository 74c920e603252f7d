"""The sentences with which a view opens: is all well, whose side is it, and who is worst off."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from flowrtt.common.units import counted, milliseconds, percent
from flowrtt.history.grades import FEWEST_BYTES, FEWEST_SECONDS
from flowrtt.history.periods import has_mendable_cause
from flowrtt.records import Period

_PLACES = {
    "local": " on the local side, in your own network",
    "remote": " on the remote side, toward your provider and beyond",
    "both": " on both sides",
    None: "",
}
_CAUSES = {"loss": "packet loss", "queueing": "queueing", "long-rtt": "a long RTT"}
_BAD_SHARE = 0.05  # of the judged minutes, from which a subject has had trouble
TOO_LITTLE = (
    f"A grade needs at least {FEWEST_SECONDS} seconds and {FEWEST_BYTES // 1000} kB of TCP or QUIC "
    "with a known RTT."
)


class Verdict(NamedTuple):
    headline: str
    details: list[str]
    mood: str | None = None  # a class of style.css


def is_judged(period: Period) -> bool:
    return period.calls_score is not None


def has_trouble(period: Period, is_now: bool) -> bool:
    """Over a longer time, some bad minutes are trouble even if the whole has good grades."""
    bad, judged = period.bad_minutes or 0, period.judged_minutes or 0
    return has_mendable_cause(period) or (not is_now and bad > 0 and bad >= _BAD_SHARE * judged)


def _cause(period: Period) -> str:
    return _CAUSES[period.cause] + _PLACES[period.cause_side] if period.cause else ""


def _evidence(period: Period, is_now: bool) -> Iterator[str]:
    if period.cause == "loss":
        yield f"{percent(period.loss_percent)} of the TCP packets were lost."
    if period.cause:
        rtt, idle = milliseconds(period.rtt_p95_ms), milliseconds(period.idle_rtt_ms)
        yield f"Under load the RTT reached {rtt} ms, against {idle} ms when idle."
    if period.cause == "long-rtt":
        yield "The hosts may be far apart, or a queue between them may never have emptied."
    if period.bad_minutes and not is_now:
        yield (
            f"{period.bad_minutes:,} of the {counted(period.judged_minutes or 0, 'minute')} "
            "with traffic were bad."
        )


def _without_a_grade(period: Period, is_now: bool) -> Verdict:
    if not period.watched_s:
        return Verdict(
            "Nothing has been recorded yet." if is_now else "Nothing was recorded in this time.", []
        )
    amount = "too little traffic to judge" if period.data_bytes else "no traffic"
    return Verdict(f"There {'is' if is_now else 'was'} {amount}.", [TOO_LITTLE])


def of_subject(period: Period, is_now: bool) -> Verdict:
    if not is_judged(period):
        return _without_a_grade(period, is_now)
    details, is_or_was = list(_evidence(period, is_now)), "is" if is_now else "was"
    if has_mendable_cause(period):
        return Verdict(f"There {is_or_was} {_cause(period)}.", details, "unwell")
    if has_trouble(period, is_now):
        return Verdict("It was well most of the time, but had bad minutes.", details, "mixed")
    if period.cause:
        return Verdict(
            f"The RTT {is_or_was} long, but no queue or loss was found.", details, "mixed"
        )
    return Verdict(f"All {is_or_was} well.", details, "well")


def of_link(total: Period, members: Sequence[Period], kind: str, is_now: bool) -> Verdict:
    """A few bad lines raise the totals too, so the link is blamed only if most members suffer."""
    judged = list(filter(is_judged, members))
    if not judged:
        return of_subject(total, is_now)
    troubled = [member for member in judged if has_trouble(member, is_now)]
    is_or_was, has = ("is", "has") if is_now else ("was", "had")
    if not troubled:
        details = [f"No trouble was found in the {counted(len(judged), kind)} with enough traffic."]
        if distant := sum(bool(member.cause) for member in judged):
            details.append(
                f"A long RTT, as to distant servers, lowers the grades of {counted(distant, kind)}."
            )
        return Verdict(f"The link {is_or_was} well.", details, "well")
    causes = Counter(filter(None, map(_cause, troubled))).most_common()
    have = "have" if is_now and len(troubled) > 1 else has
    share = f"{len(troubled):,} of {counted(len(judged), kind)} {have} trouble"
    details = [f"{counted(n, kind)}: {cause}." for cause, n in causes]
    if 2 * len(troubled) < len(judged):
        return Verdict(f"The link {is_or_was} well, but {share}.", details, "mixed")
    if causes and 2 * causes[0][1] > len(judged):
        details = [f"{share}.", *details * (len(causes) > 1), *_evidence(total, is_now)]
        return Verdict(f"The link {has} trouble: {causes[0][0]}.", details, "unwell")
    return Verdict(f"{share}.", details, "unwell")
