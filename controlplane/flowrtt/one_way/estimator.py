"""What an estimator takes and gives. It does without NumPy, which is slow to load."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

from flowrtt._native import lib
from flowrtt.collector.arrivals.router import Estimate as Estimate
from flowrtt.dataplanes import Sink

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray


class Estimator(ABC):
    now_us = 0  # the data plane's time, as of the next call of `estimate`
    sink: Sink | None = None  # if C can do the job of `take`

    def prepare(self) -> None:  # noqa: B027
        """Loads what all estimators of this class need, before it could hold up live events."""

    @abstractmethod
    def take(self, hints: "lib.FlowHints", arrivals: "lib.ArrivalEvent", count: int) -> None:
        """Takes the flow's next packets. They and the hints are valid only during the call."""

    @abstractmethod
    def estimate(self) -> Estimate | None: ...

    @abstractmethod
    def recent_times(self) -> "NDArray[np.float64]":
        """The latest arrivals in seconds, for a periodogram to look at."""
