"""A progress bar on standard error, for files that take a while."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from flowrtt.common.units import scaled
from flowrtt.dataplanes.capture.sources import Sources

_DELAY_S, _REFRESH_S = 0.5, 0.1
_WIDTH = 30


class ProgressBar:
    """Drawn by a thread, because one call into the engine may cover most of a file."""

    def __init__(self, sources: Sources) -> None:
        self._sources = sources
        self._done = threading.Event()
        self._terminal = threading.Lock()
        self._visible = False
        self._thread = threading.Thread(target=self._draw_until_done, daemon=True)

    def __enter__(self) -> "ProgressBar":
        if sys.stderr.isatty():
            self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        with self.hidden():
            pass

    @contextmanager
    def hidden(self) -> Iterator[None]:
        """Clears the line, so that results can be printed on the same terminal."""
        with self._terminal:
            if self._visible:
                print("\033[K", end="", file=sys.stderr, flush=True)
                self._visible = False
            yield

    def _line(self) -> str:
        read = f"{scaled(self._sources.position)}B"
        if not self._sources.size:
            return f"{read} read"
        share = min(1.0, self._sources.position / self._sources.size)
        return f"[{'#' * round(share * _WIDTH):<{_WIDTH}}] {share:4.0%}  {read}"

    def _draw_until_done(self) -> None:
        wait_s = _DELAY_S
        while not self._done.wait(wait_s):
            wait_s = _REFRESH_S
            with self._terminal:
                if not self._done.is_set():
                    print(f"\033[K{self._line()}\r", end="", file=sys.stderr, flush=True)
                    self._visible = True
