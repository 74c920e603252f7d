"""Running trials in worker processes, waiting, and a folder for their results."""

import math
import multiprocessing
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from flowrtt.errors import FlowrttError


def _start_worker(prepare: Callable[[], object]) -> None:
    # A pool ends its workers with SIGTERM, and waits for them. The handler that they inherit is in
    # Python, and never runs if the signal comes just before the worker waits for a lock.
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    prepare()


@contextmanager
def worker_pool(
    size: int | None = None, prepare: Callable[[], object] = lambda: None
) -> Iterator[ProcessPoolExecutor]:
    """Each worker is forked, and first calls `prepare`.

    After an error or Ctrl-C it does not wait for the remaining jobs.
    """
    context = multiprocessing.get_context("fork")
    with ProcessPoolExecutor(size, context, partial(_start_worker, prepare)) as pool:
        try:
            yield pool
        except BaseException as error:
            for worker in multiprocessing.active_children():
                worker.kill()  # its namespaces and children go with it
            if isinstance(error, BrokenProcessPool):
                raise FlowrttError(
                    "a worker process was killed, perhaps for lack of memory; "
                    "check `dmesg`, free some memory and try again"
                ) from None
            raise


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise FlowrttError(f"cannot make {folder}: {error.strerror}; choose another -o") from None


def wait_for(event: threading.Event, seconds: float = math.inf) -> bool:
    """As `event.wait`, which Ctrl-C at the wrong instant turns into a RuntimeError."""
    if threading.current_thread() is not threading.main_thread():
        return event.wait(min(seconds, threading.TIMEOUT_MAX))
    deadline = time.monotonic() + seconds
    while not event.is_set() and (left := deadline - time.monotonic()) > 0:
        time.sleep(min(left, 0.02))
    return event.is_set()
