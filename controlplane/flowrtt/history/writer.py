"""The thread that writes the history, so that the controller never waits for the disk."""

import logging
import threading
from collections import deque
from typing import Self

from flowrtt.errors import FlowrttError
from flowrtt.history.minute import Minute
from flowrtt.history.store import Store

log = logging.getLogger(__name__)

# While the file cannot be written, minutes wait in memory, up to about 30 MB of them.
_MOST_WAITING_ROWS, _MOST_WAITING_MINUTES = 100_000, 1440
_RETRY_S = 5


class Writer:
    def __init__(self, store: Store) -> None:
        self.minutes_lost = 0
        self.problem: str | None = None  # why the file cannot be written at present
        self._store = store
        self._waiting = deque[Minute]()
        self._changed = threading.Condition()
        self._is_closing = False
        self._thread = threading.Thread(target=self._write_all, name="history")

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        with self._changed:
            self._is_closing = True
            self._changed.notify()
        self._thread.join()
        if self._waiting:
            log.warning("%d minutes of history are lost: %s", len(self._waiting), self.problem)

    def add(self, minute: Minute) -> None:
        with self._changed:
            self._waiting.append(minute)
            # The first one stays, since the thread may be writing it.
            while len(self._waiting) > 2 and self._holds_too_much():
                del self._waiting[1]
                self.minutes_lost += 1
            self._changed.notify()

    def waiting(self) -> list[Minute]:
        with self._changed:
            return list(self._waiting)

    def _holds_too_much(self) -> bool:
        rows = sum(len(minute.subjects) for minute in self._waiting)
        return rows > _MOST_WAITING_ROWS or len(self._waiting) > _MOST_WAITING_MINUTES

    def _write_all(self) -> None:
        is_last_try = False
        while not is_last_try:
            with self._changed:
                self._changed.wait_for(
                    lambda: self._is_closing or (self._waiting and not self.problem),
                    _RETRY_S if self.problem else None,
                )
                is_last_try = self._is_closing
            while self._waiting and self._write(self._waiting[0]):
                with self._changed:
                    self._waiting.popleft()

    def _write(self, minute: Minute) -> bool:
        try:
            self._store.add(minute)
        except FlowrttError as error:
            if not self.problem:
                log.warning("the history waits in memory for now: %s", error)
            self.problem = str(error)
            return False
        if self.problem:
            log.info("the history is being written again")
        self.problem = None
        return True
