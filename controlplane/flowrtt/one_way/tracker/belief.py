"""What a flow's RTT may be: Python's handle on belief.c."""

import numpy as np

from flowrtt._native import ffi, lib
from flowrtt.one_way.estimator import Floats

LAGS: Floats = np.array([lib.lag_seconds(lag) for lag in range(lib.LAGS)])
CANDIDATES = slice(lib.FIRST_CANDIDATE_LAG, lib.FIRST_CANDIDATE_LAG + lib.CANDIDATE_RTTS)
RTTS: Floats = LAGS[CANDIDATES]
LOG_RTTS: Floats = np.log(RTTS)
_PER_CANDIDATE = ffi.typeof(f"double[{len(RTTS)}]")


class Belief:
    def __init__(self) -> None:
        self._belief = ffi.new("struct belief *")
        lib.belief_start(self._belief)

    def update(self, seconds: float, log_likelihood: Floats) -> None:
        """With a value for each of RTTS."""
        lib.belief_update(self._belief, seconds, ffi.from_buffer(_PER_CANDIDATE, log_likelihood))

    def best(self) -> tuple[float, float, float]:
        """The likeliest RTT, and the chances that it is within 10% and within 20%."""
        best = lib.belief_best(self._belief)
        return best.rtt, best.within_10, best.within_20
