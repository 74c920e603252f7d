"""The options of `flowrtt run` that say how much history is kept."""

import re
from dataclasses import dataclass

from flowrtt.errors import FlowrttError
from flowrtt.history.calendar import DAY_S, HOUR_S

_SMALLEST_BYTES, _LONGEST_S = 10**6, 36_500 * DAY_S


@dataclass(frozen=True)
class HistorySettings:
    """Each field is the command-line option of the same name."""

    history: str | None = None
    history_minutes: float = 7 * DAY_S
    history_hours: float = 365 * DAY_S
    history_size: str = "2G"

    def __post_init__(self) -> None:
        if not HOUR_S <= self.history_minutes <= _LONGEST_S:
            raise FlowrttError("history-minutes must be from 1h to 100y, as in 7d")
        if not DAY_S <= self.history_hours <= _LONGEST_S:
            raise FlowrttError("history-hours must be from 1d to 100y, as in 365d")
        if self.most_bytes < _SMALLEST_BYTES:
            raise FlowrttError(
                f"history-size is {self.history_size!r}; give 1M or more, as in 500M or 2G"
            )

    @property
    def most_bytes(self) -> int:
        found = re.fullmatch(
            r"(\d{1,15}\.?\d*) ?([kmgt]?)(i?)b?", self.history_size.strip().lower()
        )
        if not found:
            return 0
        unit = 1024 if found[3] else 1000
        return int(float(found[1]) * unit ** " kmgt".index(found[2] or " "))
