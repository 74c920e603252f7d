"""A thread for users' code, which can be given up if that code never returns."""

import ctypes
import faulthandler
import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

HUNG_S = 2  # a job that takes longer is given up
_FROZEN_S = 10
_T = TypeVar("_T")
_Jobs = queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]]]


class _Abandoned(BaseException):
    """Raised in the thread. It is no Exception, so that the user's code does not catch it."""


def _with_last_resort(job: Callable[[], _T]) -> _T:
    """A job may get stuck in C without giving up Python's lock, and then no other thread can run.
    A timer outside Python says where it is stuck, and ends the process.
    """
    faulthandler.dump_traceback_later(_FROZEN_S, file=2, exit=True)
    try:
        return job()
    finally:
        faulthandler.cancel_dump_traceback_later()


def _work(jobs: _Jobs) -> None:
    with suppress(_Abandoned):
        while True:
            job, result = jobs.get()
            try:
                result.set_result(job())
            except Exception as error:
                result.set_exception(error)


class UserThread:
    """It runs jobs in turn. The thread is a daemon, so that it never holds up the exit."""

    def __init__(self) -> None:
        self._thread: threading.Thread | None = None

    def submit(self, job: Callable[[], _T], is_trusted: bool = False) -> Future[_T]:
        if not self._thread:
            self._jobs = _Jobs()
            self._thread = threading.Thread(target=_work, args=[self._jobs], daemon=True)
            self._thread.start()
        result = Future[_T]()
        self._jobs.put((job if is_trusted else partial(_with_last_resort, job), result))
        return result

    def abandon(self) -> None:
        """Python code stops at once, and a call that blocks stops when it returns. The next job
        gets a new thread.
        """
        assert self._thread and self._thread.ident
        thread = ctypes.c_ulong(self._thread.ident)
        ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, ctypes.py_object(_Abandoned))
        faulthandler.cancel_dump_traceback_later()
        self._thread = None
