"""What an estimator takes and gives. Times are in seconds, unless a name says otherwise."""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Arrivals = NDArray[np.void]  # with the fields of `struct arrival_event`


class Estimate(NamedTuple):
    rtt: float
    confidence: float
    method: str


class Estimator(Protocol):
    def add(self, arrivals: Arrivals) -> None:
        """Takes the flow's next data packets. The array is only lent."""

    def estimate(self) -> Estimate | None: ...

    def recent_times(self) -> Floats:
        """The arrivals that the estimate rests on."""
