"""Reading a history's folder from Python, with or without a running controller."""

from pathlib import Path

from flowrtt.history import answers
from flowrtt.history.calendar import Moment
from flowrtt.history.question import Question
from flowrtt.history.reader import opened
from flowrtt.records import Link, Period


class History:
    """The folder that `flowrtt run --history` writes. Every failure is a FlowrttError.

    Its methods are those of `flowrtt.Client` with the same names, and take the same arguments.
    """

    def __init__(self, folder: str | Path) -> None:
        self._folder = folder

    def history(
        self,
        *,
        since: Moment = "24h",
        until: Moment = "now",
        step: str | float | None = None,
        by: str | None = None,
        group: str | None = None,
        host: str | None = None,
    ) -> list[Period]:
        asked = Question.of(since, until, step, by, group, host)
        with opened(self._folder) as history:
            return answers.periods(history, asked)

    def link_history(
        self, *, since: Moment = "24h", until: Moment = "now", step: str | float | None = None
    ) -> list[Link]:
        asked = Question.of(since, until, step)
        with opened(self._folder) as history:
            return answers.links(history, asked)
