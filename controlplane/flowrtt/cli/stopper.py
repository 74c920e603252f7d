"""What signals and `--duration` do to `flowrtt run`."""

import argparse
import math
import os
import signal
import time
from collections.abc import Callable


class Stopper:
    """Says whether to stop. SIGHUP reopens the output files and rereads the groups."""

    def __init__(self, arguments: argparse.Namespace) -> None:
        self._on_hangup: list[Callable[[], None]] = []
        self._was_hung_up = False
        self.deadline = math.inf
        self._is_on_terminal = not arguments.output and os.isatty(1)
        self._has_groups = bool(arguments.groups)
        self._was_asked = False
        signal.signal(signal.SIGHUP, self._hang_up)
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._stop)

    def __call__(self) -> bool:
        return self._was_asked or time.monotonic() >= self.deadline

    def on_hangup(self, action: Callable[[], None]) -> None:
        """A SIGHUP that came earlier in the start-up counts too."""
        self._on_hangup.append(action)
        if self._was_hung_up:
            action()

    def _stop(self, *_: object) -> None:
        self._was_asked = True

    def _hang_up(self, *_: object) -> None:
        # A terminal that has really gone no longer passes for one.
        if self._is_on_terminal and not (self._has_groups and os.isatty(1)):
            self._stop()
        self._was_hung_up = True
        for action in self._on_hangup:
            action()
