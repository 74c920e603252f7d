"""What users can ask of the history."""

import time
from dataclasses import dataclass
from typing import Self

from flowrtt.errors import FlowrttError
from flowrtt.history.calendar import MINUTE_S, Moment, edges_of, length_of, time_text, unix_time

_LONGEST_STEP_S = 10**9


@dataclass(frozen=True)
class Question:
    since: float
    until: float
    step_s: float | None = None  # without one, the whole time is one step
    by: str | None = None
    group: str | None = None
    host: str | None = None

    def __post_init__(self) -> None:
        if not unix_time(self.since, 0) < unix_time(self.until, 0):
            raise FlowrttError(
                f"the time from {time_text(self.since)} to {time_text(self.until)} is empty; "
                "give a start that is before the end"
            )
        step_s = self.step_s
        if step_s is not None and not (0 < step_s < _LONGEST_STEP_S and step_s % MINUTE_S == 0):
            raise FlowrttError("the step must be a whole number of minutes, as in 5m, 1h or 1d")
        if self.by not in (None, "group", "host"):
            raise FlowrttError(f"cannot list the history by {self.by!r}; choose group or host")
        if self.host and (self.group or self.by == "group"):
            raise FlowrttError("ask for either one host or groups, and not both")

    @classmethod
    def of(
        cls,
        since: Moment,
        until: Moment,
        step: str | float | None = None,
        by: str | None = None,
        group: str | None = None,
        host: str | None = None,
    ) -> Self:
        now = time.time()
        step_s = (length_of(step) or 0) if isinstance(step, str) else step
        return cls(unix_time(since, now), unix_time(until, now), step_s, by, group, host)

    def edges(self) -> list[int]:
        return edges_of(self.since, self.until, self.step_s)
