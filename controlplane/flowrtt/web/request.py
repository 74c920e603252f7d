"""What a view's address asks for. All that a view shows follows from its address."""

import time
from collections.abc import Mapping
from urllib.parse import urlencode

from flowrtt.errors import FlowrttError
from flowrtt.history.calendar import DAY_S, MINUTE_S, day_of, length_of, unix_time
from flowrtt.history.question import Question

_PERIOD_KEYS = "last", "from", "to"
_NOW_S = 30  # "now" starts with the minute that was running this long ago
_USUAL_ROWS, _MOST_ROWS = 50, 2000
_LONGEST_TEXT = 300


def _in_address(moment: float) -> str:
    return time.strftime("%Y-%m-%dT%H:%M", time.localtime(moment))


def between(since: float, until: float) -> dict[str, str | None]:
    """The keys of an address that name this period, in the router's time zone."""
    return {"last": None, "from": _in_address(since), "to": _in_address(until)}


def last_evening(now: float) -> dict[str, str | None]:
    return between(unix_time("yesterday 18:00", now), day_of(int(now))[0])


class Request:
    def __init__(self, path: str, given: Mapping[str, str]) -> None:
        self.path, self.now = path, time.time()
        self.given = {key: value[:_LONGEST_TEXT] for key, value in given.items() if value}
        self.search = self.given.get("q", "")

    def period(self, usual: str) -> Question:
        """`usual` is the value of `last` that holds if the address names no period."""
        if self.given.keys() & {"from", "to"}:
            until = unix_time(self.given.get("to", "now"), self.now)
            return Question(unix_time(self.given.get("from", until - DAY_S), self.now), until)
        last = self.given.get("last", usual)
        length_s = _NOW_S if last == "now" else length_of(last)
        if not length_s:
            raise FlowrttError(f"{last!r} is not a length of time; write it like 90m, 6h or 7d")
        return Question(max(0, self.now - length_s), self.now)

    def last(self, usual: str) -> str | None:
        """None if the period has fixed times."""
        return None if self.given.keys() & {"from", "to"} else self.given.get("last", usual)

    def refresh_s(self, period: Question) -> float:
        """A long period changes slowly and costs more, and a past one does not change."""
        if period.until < self.now - 2 * MINUTE_S:
            return 0
        return min(MINUTE_S, max(2, (period.until - period.since) / 720))

    @property
    def rows(self) -> int:
        text = self.given.get("rows", "")
        return max(1, min(int(text), _MOST_ROWS)) if text.isdecimal() else _USUAL_ROWS

    def more_rows(self) -> int | None:
        return min(4 * self.rows, _MOST_ROWS) if self.rows < _MOST_ROWS else None

    def changed(self, changes: Mapping[str, object]) -> str:
        """The address of this view with other values. None leaves a key out."""
        return _address(self.path, {**self.given, **changes})

    def other(self, path: str, values: Mapping[str, object] = {}) -> str:
        """The address of another view of the same period."""
        return _address(path, {**{key: self.given.get(key) for key in _PERIOD_KEYS}, **values})


def _address(path: str, values: Mapping[str, object]) -> str:
    """Relative, so that a proxy can serve the page under a path of its own."""
    query = urlencode({key: value for key, value in values.items() if value is not None}, safe=":")
    return f"./{path}" + f"?{query}" * bool(query)
