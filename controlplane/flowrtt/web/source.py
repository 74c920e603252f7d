"""Where the views get their figures: the history's file, and the controller for the present."""

import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace
from multiprocessing.connection import Connection
from typing import Any

from flowrtt.errors import FlowrttError
from flowrtt.history.reader import History, opened
from flowrtt.records import Flow
from flowrtt.rows.report import Report
from flowrtt.web.messages import ASK_FLOWS, ASK_STATUS, Setup, Status

# An answer is reused for this long, or for this many times as long as the controller took over it.
_SHORTEST_REUSE_S, _REUSE_RATIO, _LONGEST_REUSE_S = 0.5, 20, 5
_PATIENCE_S = 5
_FOLLOWED_FLOWS, _KEPT_RECORDS = 32, 600


class Source:
    def __init__(self, setup: Setup, connection: Connection) -> None:
        self.setup, self._connection = setup, connection
        self._lock = threading.Lock()
        self._answers: dict[bytes, tuple[float, Any]] = {}  # each with the time when it expires
        self._unanswered: bytes | None = None
        self._followed: dict[tuple[object, ...], deque[Flow]] = {}  # the most recently viewed last

    def status(self) -> Status:
        status: Status = self._ask(ASK_STATUS)
        return status

    def flows(self) -> list[Report]:
        """The last few intervals, or on a busy link only the last."""
        reports: list[Report] = self._ask(ASK_FLOWS)
        return reports

    def history(self) -> AbstractContextManager[History]:
        return opened(self.setup.folder, self.status().unsaved)

    def follow(self, key: tuple[object, ...], find: Callable[[Report], Flow | None]) -> list[Flow]:
        """A flow's records from the time when somebody began to look at it."""
        found = list(filter(None, map(find, self.flows())))
        with self._lock:
            records = self._followed.pop(key, None) or deque(maxlen=_KEPT_RECORDS)
            self._followed = dict([*self._followed.items(), (key, records)][-_FOLLOWED_FLOWS:])
            known = {flow.time for flow in records}
            records.extend(flow for flow in found if flow.time not in known)
            return list(records)

    def _ask(self, question: bytes) -> Any:
        with self._lock:
            while self._answers.get(question, (0, None))[0] < (asked_s := time.monotonic()):
                if not self._unanswered:
                    self._connection.send_bytes(question)
                    self._unanswered = question
                if not self._connection.poll(_PATIENCE_S):
                    raise ControllerSilentError("the controller does not answer; it may be stopped")
                answer = self._connection.recv()
                if self._unanswered == ASK_FLOWS:
                    answer = [replace(r, flow_rows=self._connection.recv_bytes()) for r in answer]
                now_s = time.monotonic()
                reuse_s = max(_SHORTEST_REUSE_S, _REUSE_RATIO * (now_s - asked_s))
                self._answers[self._unanswered] = now_s + min(reuse_s, _LONGEST_REUSE_S), answer
                self._unanswered = None
            return self._answers[question][1]


class ControllerSilentError(FlowrttError):
    """A fault that is not in the request, so the page keeps trying."""
