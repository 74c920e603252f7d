"""Hours, days and steps in the router's own time zone, and times as people write them."""

import re
import time
from contextlib import suppress
from datetime import date, datetime, timedelta
from itertools import takewhile

from flowrtt.errors import FlowrttError

MINUTE_S, HOUR_S, DAY_S = 60, 3600, 86_400
MOST_STEPS = 50_000
_LATEST = 2**35  # about the year 3000
_UNITS_S = {"s": 1, "m": MINUTE_S, "h": HOUR_S, "d": DAY_S, "w": 7 * DAY_S, "y": 365 * DAY_S}
_LENGTH = re.compile(
    r"(\d{1,9}(?:\.\d+)?) ?"
    r"(s|secs?|seconds?|m|mins?|minutes?|h|hrs?|hours?|d|days?|w|weeks?|y|years?)"
)
_DAYS_AGO = {"today": 0, "yesterday": 1}
_USUAL_STEPS_S = [MINUTE_S * n for n in (1, 2, 5, 10, 15, 30, 60, 180, 360)] + [DAY_S, 7 * DAY_S]

Moment = str | float | datetime


def hour_of(moment: int) -> tuple[int, int]:
    """Its start and its end. Some zones' hours start on the half hour of UTC."""
    start = moment - (moment + time.localtime(moment).tm_gmtoff) % HOUR_S
    return start, start + HOUR_S


def _midnight(day: date) -> int:
    return int(time.mktime(day.timetuple()))


def day_of(moment: int) -> tuple[int, int]:
    day = date.fromtimestamp(moment)
    return _midnight(day), _midnight(day + timedelta(1))


def edges_of(since: float, until: float, step_s: float | None) -> list[int]:
    """Where the steps begin and end. They fall on round times, so the outer two may lie outside."""
    first, last = int(since // MINUTE_S * MINUTE_S), -int(-until // MINUTE_S * MINUTE_S)
    if not step_s:
        return [first, last]
    step = int(step_s)
    if (count := (last - first) // step) > MOST_STEPS:
        raise FlowrttError(
            f"that would be {count:,} steps, and the most is {MOST_STEPS:,}; "
            "choose a longer step or a shorter time"
        )
    if step % DAY_S == 0:  # a day has 23 or 25 hours when the clocks change
        day, days = date.fromtimestamp(first), step // DAY_S
        edges = [_midnight(day + timedelta(n * days)) for n in range(count + 3)]
    else:
        start = first - (first - day_of(first)[0]) % step
        edges = [start + n * step for n in range(count + 3)]
    return edges[: len(list(takewhile(lambda edge: edge < last, edges))) + 1]


def step_for(length_s: float, most_steps: int) -> int:
    """The shortest usual step that cuts this time into no more steps."""
    fitting = (step for step in _USUAL_STEPS_S if step * most_steps >= length_s)
    return next(fitting, DAY_S * -int(-length_s // (most_steps * DAY_S)))


def length_of(text: str) -> float | None:
    """The seconds in `90m` or `2 weeks`, or None if it is not such a text."""
    found = _LENGTH.fullmatch(text.strip().lower())
    return float(found[1]) * _UNITS_S[found[2][0]] if found else None


def _parsed(text: str, now: float) -> float:
    text = " ".join(text.lower().split())
    if text == "now":
        return now
    if (ago_s := length_of(text.removesuffix(" ago").removeprefix("-"))) is not None:
        return now - ago_s
    if re.fullmatch(r"\d{9,}(\.\d*)?", text):
        return float(text)
    if found := re.fullmatch(r"(today|yesterday)? ?(\d?\d:\d\d(?::\d\d)?)?", text):
        day = date.fromtimestamp(now) - timedelta(_DAYS_AGO[found[1] or "today"])
        clock = found[2] or "00:00"
        text = f"{day} {'0' * (clock[1] == ':')}{clock}"
    return datetime.fromisoformat(text.upper()).timestamp()


def unix_time(moment: Moment, now: float) -> float:
    with suppress(ValueError, OverflowError, OSError, TypeError):
        if isinstance(moment, datetime):
            seconds = moment.timestamp()
        else:
            seconds = _parsed(moment, now) if isinstance(moment, str) else float(moment)
        if seconds < _LATEST:
            return max(seconds, 0)
    raise FlowrttError(
        f"{moment!r} is not a time; write it like 6h (ago), 18:00, 'yesterday 18:00' or "
        "'2026-03-01 18:00'"
    )


def time_text(moment: float) -> str:
    return time.strftime("%Y-%m-%d %H:%M", time.localtime(moment))
