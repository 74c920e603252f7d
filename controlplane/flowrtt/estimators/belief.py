"""What a flow's RTT may be: a probability for each candidate, updated by Bayes' rule."""

from functools import lru_cache

import numpy as np

from flowrtt._native import lib
from flowrtt.estimators.base import Floats

_octave, _step = np.divmod(np.arange(lib.LAGS), lib.LAGS_PER_OCTAVE)
LAGS: Floats = (lib.LAGS_PER_OCTAVE + _step) * 2.0**_octave * lib.FINEST_BIN_US / 1e6
CANDIDATES = slice(lib.LAGS_PER_OCTAVE, 9 * lib.LAGS_PER_OCTAVE)  # 4 ms to 1 s
RTTS: Floats = LAGS[CANDIDATES]
LOG_RTTS: Floats = np.log(RTTS)

# Each second the RTT drifts by about 5%, falls back to what it has been lately, or, as when a
# route changes, jumps anywhere.
_DRIFT, _RETURN, _JUMP = 0.05, 0.15, 0.01
_LATELY_S = 10

_PRIOR = np.gradient(LOG_RTTS) / np.gradient(LOG_RTTS).sum()
_DISTANCE = np.abs(LOG_RTTS[:, None] - LOG_RTTS)
_WITHIN_20 = (np.log(1.2) > _DISTANCE).astype(float)


@lru_cache(maxsize=16)
def _drift(seconds: float) -> Floats:
    moves = np.exp(-(_DISTANCE**2) / (2 * seconds * _DRIFT**2)) * _PRIOR
    return np.asarray(moves / moves.sum(axis=1, keepdims=True))


class Belief:
    def __init__(self) -> None:
        self._now = self._lately = _PRIOR
        self._seconds = _LATELY_S / 2  # so that what slow start shows is soon forgotten

    def update(self, seconds: float, log_likelihood: Floats) -> None:
        seconds = min(max(0.25, round(4 * seconds) / 4), 1)  # an idle flow's RTT stands still
        back, jump = _RETURN * seconds, _JUMP * seconds
        expected = (1 - back - jump) * (self._now @ _drift(seconds))
        weighted = (expected + back * self._lately + jump * _PRIOR) * np.exp(log_likelihood)
        self._now = weighted / weighted.sum()
        self._seconds = min(self._seconds + seconds, _LATELY_S)
        self._lately = self._lately + seconds / self._seconds * (self._now - self._lately)

    def best(self) -> tuple[float, float, float]:
        """The likeliest RTT, and the chances that it is within 10% and within 20%."""
        masses = self._now @ _WITHIN_20
        peak = masses.argmax()
        log_rtt = (self._now * _WITHIN_20[peak]) @ LOG_RTTS / masses[peak]
        within_10 = self._now @ (np.abs(LOG_RTTS - log_rtt) < np.log(1.1))
        return float(np.exp(log_rtt)), float(within_10), float(masses[peak])
