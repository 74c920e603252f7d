"""Running a policy beside the controller, so that a slow or stuck one holds up nothing else."""

import logging
import math
import sys
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Generic, TypeVar

from flowrtt.common.user_thread import HUNG_S, UserThread

log = logging.getLogger(__name__)

# The controller waits this long for the policy, which is just under one step. An answer that takes
# longer is collected at a later step.
_PROMPT_S = 0.04
_SLOW_IN_A_ROW = 5  # late answers in a row before a warning, so that one hiccup causes none
_REPEAT_S = 3600  # the least time between two warnings, so that they do not flood the log
# Python's thread switch interval while a policy is late. The controller may wait this long for the
# GIL after each call to C, so the default of 5 ms would slow it down badly.
_SWITCH_S = 0.0001
_T = TypeVar("_T")


class PolicyHungError(Exception):
    pass


class PolicyThread(Generic[_T]):
    """Runs one job at a time. Call `start` only while `is_busy` is false."""

    def __init__(self) -> None:
        self._thread = UserThread()
        self._result: Future[_T] | None = None
        self._began = self._asked = self._waited_s = 0.0
        self._slow, self._warned_at = 0, -math.inf
        self._usual_switch_s = sys.getswitchinterval()

    @property
    def is_busy(self) -> bool:
        return self._result is not None

    def start(self, job: Callable[[], _T], is_trusted: bool) -> None:
        self._began = self._asked = time.monotonic()
        self._result, self._waited_s = self._thread.submit(job, is_trusted), 0
        wait([self._result], _PROMPT_S)

    def collect(self, name: str) -> _T | None:
        """The job's result, or None while it runs. A job that has run for longer than HUNG_S is
        abandoned, and PolicyHungError is raised.
        """
        assert self._result
        now = time.monotonic()
        if self._result.done():
            result, self._result = self._result, None
            sys.setswitchinterval(self._usual_switch_s)
            self._note_time(name, now)
            return result.result()
        sys.setswitchinterval(_SWITCH_S)
        # A long gap means that the whole process was stopped, which is not the policy's fault.
        self._waited_s, self._asked = self._waited_s + min(now - self._asked, HUNG_S / 4), now
        if self._waited_s > HUNG_S:
            self._thread.abandon()
            self._result = None
            raise PolicyHungError
        return None

    def _note_time(self, name: str, now: float) -> None:
        self._slow = self._slow + 1 if self._waited_s else 0
        if self._slow >= _SLOW_IN_A_ROW and now > self._warned_at + _REPEAT_S:
            self._warned_at = now
            log.warning(
                "the policy %s is slow: a step takes about %.0f ms, and should take under %.0f, so "
                "it is asked less often",
                *(name, 1000 * (now - self._began), 1000 * _PROMPT_S),
            )
