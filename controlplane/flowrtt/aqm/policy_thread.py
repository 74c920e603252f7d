"""Running a policy beside the controller, so that a slow or stuck one holds up nothing else."""

import ctypes
import faulthandler
import logging
import math
import queue
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from functools import partial
from typing import Generic, TypeVar

log = logging.getLogger(__name__)

_PROMPT_S = 0.04  # an answer that takes longer is collected at a later step
HUNG_S, _FROZEN_S = 2, 10
_SLOW_IN_A_ROW, _REPEAT_S = 5, 3600
# While a policy computes, the controller waits this long for Python's lock after each call to C.
_SWITCH_S = 0.0001
_T = TypeVar("_T")


class PolicyHungError(Exception):
    pass


class _Abandoned(BaseException):
    """Raised in the policy's thread. It is no Exception, so that the policy does not catch it."""


def _with_last_resort(job: Callable[[], _T]) -> _T:
    """A job may get stuck in C without giving up Python's lock, and then no other thread can run.
    A timer outside Python says where it is stuck, and ends the process.
    """
    faulthandler.dump_traceback_later(_FROZEN_S, file=2, exit=True)
    try:
        return job()
    finally:
        faulthandler.cancel_dump_traceback_later()


def _work(jobs: "queue.SimpleQueue[tuple[Callable[[], _T], Future[_T]]]") -> None:
    with suppress(_Abandoned):
        while True:
            job, result = jobs.get()
            try:
                result.set_result(job())
            except Exception as error:
                result.set_exception(error)


class PolicyThread(Generic[_T]):
    """It takes one job at a time. The thread is a daemon, so that it never holds up the exit."""

    def __init__(self) -> None:
        self._thread: threading.Thread | None = None
        self._result: Future[_T] | None = None
        self._began = self._asked = self._waited_s = 0.0
        self._slow, self._warned_at = 0, -math.inf
        self._usual_switch_s = sys.getswitchinterval()

    @property
    def is_busy(self) -> bool:
        return self._result is not None

    def start(self, job: Callable[[], _T], is_trusted: bool) -> None:
        if not self._thread:
            self._jobs: queue.SimpleQueue[tuple[Callable[[], _T], Future[_T]]] = queue.SimpleQueue()
            self._thread = threading.Thread(target=_work, args=[self._jobs], daemon=True)
            self._thread.start()
        self._result, self._waited_s = Future(), 0
        self._began = self._asked = time.monotonic()
        self._jobs.put((job if is_trusted else partial(_with_last_resort, job), self._result))
        wait([self._result], _PROMPT_S)

    def collect(self, name: str) -> _T | None:
        """None until the job is done. It raises PolicyHungError when it gives the job up."""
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
            self._abandon()
            raise PolicyHungError
        return None

    def _abandon(self) -> None:
        """Python code stops at once, and a call that blocks stops when it returns."""
        assert self._thread and self._thread.ident
        thread = ctypes.c_ulong(self._thread.ident)
        ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, ctypes.py_object(_Abandoned))
        faulthandler.cancel_dump_traceback_later()
        self._thread = self._result = None

    def _note_time(self, name: str, now: float) -> None:
        self._slow = self._slow + 1 if self._waited_s else 0
        if self._slow >= _SLOW_IN_A_ROW and now > self._warned_at + _REPEAT_S:
            self._warned_at = now
            log.warning(
                "the policy %s is slow: a step takes about %.0f ms, and should take under %.0f, so "
                "it is asked less often",
                *(name, 1000 * (now - self._began), 1000 * _PROMPT_S),
            )
