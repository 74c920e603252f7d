"""A step's verdicts, as columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from flowrtt.aqm.columns import Columns, Flags, Floats
from flowrtt.policy import Verdict

LEAVE_ALONE = Verdict()
LARGEST_WINDOW = 2**30  # TCP's window scaling allows no larger window (RFC 7323)
_LARGEST_FIGURE = 1e15  # above any real rate or delay, and far from overflowing in a sum
_FIGURES = "probability", "min_queue_ms", "min_rate_bps", "window_bytes", "share_bps"
_FLAGS = "signal", "repeat", "drop", "classic", "first"


@dataclass
class Verdicts(Columns):
    """The fields of `Verdict`, with a row for each flow. A window or a share of 0 means None."""

    probability: Floats
    min_queue_ms: Floats
    min_rate_bps: Floats
    window_bytes: Floats
    share_bps: Floats
    signal: Flags
    repeat: Flags
    drop: Flags
    classic: Flags
    first: Flags
    queue: NDArray[np.object_]

    @classmethod
    def leaving_alone(cls, count: int) -> Self:
        columns: Any = (
            *np.zeros((len(_FIGURES), count)),
            *np.zeros((len(_FLAGS), count), bool),
            np.empty(count, object),
        )
        return cls(*columns)

    @classmethod
    def of(cls, verdicts: Sequence[Verdict]) -> Self:
        columns = cls.leaving_alone(len(verdicts))
        for name in _FIGURES:
            figures = [getattr(verdict, name) or 0 for verdict in verdicts]
            getattr(columns, name)[:] = [min(figure, _LARGEST_FIGURE) for figure in figures]
        for name in _FLAGS:
            getattr(columns, name)[:] = [bool(getattr(verdict, name)) for verdict in verdicts]
        columns.queue[:] = [verdict.queue or None for verdict in verdicts]
        return columns

    def as_objects(self) -> list[Verdict]:
        names, rows = [*vars(self)], zip(*(c.tolist() for c in vars(self).values()), strict=True)
        fields = [dict(zip(names, row, strict=True)) for row in rows]
        for given in fields:
            given["window_bytes"] = given["window_bytes"] or None
            given["share_bps"] = given["share_bps"] or None
        return [Verdict(**given) for given in fields]

    def check(self) -> None:
        """Raises ValueError for what `Verdict` would refuse, or the data plane would misread."""
        figures = np.array([getattr(self, name) for name in _FIGURES])
        if not ((figures >= 0) & (figures < np.inf)).all() or (self.probability > 1).any():
            raise ValueError("a verdict has a figure that is negative, too large or not a number")
