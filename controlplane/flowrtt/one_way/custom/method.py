"""Loading a user's estimator, calling it for each flow, and containing its failures."""

import logging
import math
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, wait
from functools import partial
from numbers import Real
from typing import Any

from flowrtt import estimator as interface
from flowrtt._native import lib
from flowrtt.common.user_code import describe_failure, load_subclass
from flowrtt.common.user_thread import HUNG_S, UserThread
from flowrtt.errors import FlowrttError
from flowrtt.one_way.arrivals import ArrayEstimator, Arrivals, Floats
from flowrtt.one_way.custom.window import Window
from flowrtt.one_way.estimator import Estimate

log = logging.getLogger(__name__)

_LONGEST_RTT_MS, _LONGEST_HISTORY_S = 60_000, 120
# A live controller spends at most this share of its time waiting for answers, since its events and
# its policy cannot wait. An answer that comes later is used in the next round.
_PATIENCE = 0.1
_WARN_EVERY_S = 3600
_Answer = Future[Estimate | None]


def _checked(answer: Any) -> Estimate | None:
    if answer is None:
        return None
    is_pair = isinstance(answer, tuple | list) and len(answer) == 2
    if is_pair and answer[0] is None:
        return None
    if not (is_pair and all(isinstance(number, Real) for number in answer)):
        raise TypeError(f"estimate must return (rtt_ms, confidence) or None, not {answer!r:.60}")
    rtt_ms, confidence = map(float, answer)
    if math.isnan(rtt_ms):  # as NumPy's median of nothing is
        return None
    if not 0 < rtt_ms <= _LONGEST_RTT_MS:
        raise ValueError(f"the RTT is {rtt_ms} ms; it must be above 0 and at most 60,000")
    if not 0 <= confidence <= 1:
        raise ValueError(f"the confidence is {confidence}; it must be from 0 to 1")
    return Estimate(rtt_ms / 1000, confidence, "custom")


class CustomMethod:
    """On a file, a failure is an error. Live, it disables the estimator and the monitor goes on."""

    def __init__(self, given: str | type[interface.Estimator], is_live: bool) -> None:
        self.kind: type[interface.Estimator]
        if isinstance(given, str):
            self.kind = load_subclass(given, interface.Estimator)
            self._name = self._path = given
        else:
            self.kind, self._name = given, given.__name__
            self._path = given.estimate.__code__.co_filename
        history_s = self.kind.history_s
        if not (isinstance(history_s, int | float) and 0 < history_s <= _LONGEST_HISTORY_S):
            raise FlowrttError(
                f"{self._name} has history_s = {history_s!r}; it must be above 0 and at most "
                f"{_LONGEST_HISTORY_S}"
            )
        self._thread: UserThread | None = UserThread() if is_live else None
        self._waiting: deque[_Answer] = deque()
        self._round_us, self._patient_until, self._stuck_s = 0, 0.0, 0.0
        self._warned_at, self.is_disabled = -math.inf, False
        self._guarded(self.kind)  # a faulty constructor is found before any traffic

    def new_estimator(self, _: int) -> "_FlowEstimator":
        return _FlowEstimator(self)

    def ask(self, job: Callable[[], Any]) -> _Answer:
        """The answer is ready, unless the controller is live and has waited long enough."""
        guarded = partial(self._guarded, lambda: _checked(job()))
        if not self._thread:
            answer = _Answer()
            answer.set_result(guarded())
            return answer
        self._waiting.append(answer := self._thread.submit(guarded))
        wait([answer], max(0, self._patient_until - time.monotonic()))
        return answer

    def start_round(self, now_us: int) -> None:
        """Renews the time for waiting, and gives the estimator up if a call never ends."""
        if now_us == self._round_us or self.is_disabled or not self._thread:
            return
        # A long gap means that the whole process was stopped, which is not the estimator's fault.
        elapsed_s = min((now_us - self._round_us) / 1e6, HUNG_S / 2)
        self._round_us, self._patient_until = now_us, time.monotonic() + _PATIENCE * elapsed_s
        self._stuck_s += elapsed_s
        while self._waiting and self._waiting[0].done():
            self._waiting.popleft()
            self._stuck_s = 0
        if not self._waiting:
            self._stuck_s = 0
        elif self._stuck_s > HUNG_S:
            self._thread.abandon()
            self._disable(f"{self._name} has not answered for {HUNG_S} s")
        elif time.monotonic() > self._warned_at + _WARN_EVERY_S:
            self._warned_at = time.monotonic()
            log.warning("the estimator %s is slow, so its answers come late or seldom", self._name)

    def result_of(self, answer: _Answer) -> Estimate | None:
        try:
            return answer.result()
        except FlowrttError as error:
            self._disable(str(error))
            return None

    def _disable(self, why: str) -> None:
        self.is_disabled = True
        log.warning("the estimator is disabled, and flows get no RTT: %s", why)

    def _guarded(self, job: Callable[[], Any]) -> Any:
        try:
            return job()
        except (Exception, SystemExit) as error:
            why = describe_failure(error, self._path)
            raise FlowrttError(f"{self._name} failed: {why}") from error


class _FlowEstimator(ArrayEstimator):
    def __init__(self, method: CustomMethod) -> None:
        self._method, self._window = method, Window(method.kind.history_s)
        self._instance: interface.Estimator | None = None
        self._handshake_ms: float | None = None
        self._late: _Answer | None = None

    def hint(self, hints: "lib.FlowHints") -> None:
        self._handshake_ms = hints.handshake_ms or None

    def add(self, arrivals: Arrivals) -> None:
        if not self._method.is_disabled:
            self._window.add(arrivals)

    def estimate(self) -> Estimate | None:
        self._method.start_round(self.now_us)
        if self._method.is_disabled or (self._late and not self._late.done()):
            return None
        job = partial(self._call, self._window.arrivals(self._handshake_ms))
        earlier, answer = self._late, self._method.ask(job)
        self._late = None if answer.done() else answer
        ready = earlier if self._late else answer
        return self._method.result_of(ready) if ready else None

    def recent_times(self) -> Floats:
        return self._window.times()

    def _call(self, arrivals: interface.Arrivals) -> Any:
        """Even the constructor is the user's code, and so runs where a failure is contained."""
        if self._instance is None:
            self._instance = self._method.kind()
        return self._instance.estimate(arrivals)
