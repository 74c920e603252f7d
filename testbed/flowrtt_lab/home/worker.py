"""Runs a part of a home's traffic in a process of its own. Pickles go to and fro on pipes."""

import asyncio
import pickle
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import IO, Any, Generic, Protocol, Self, TypeVar

from flowrtt.errors import FlowrttError
from flowrtt_lab.quic.processes import ENDS_WITH_US

GRACE_S = 3  # how long after the scenario's end a page or an echo may still arrive
_POLL_S = 0.02
_Result = TypeVar("_Result", covariant=True)


class Clock:
    """Seconds of the scenario."""

    def __init__(self, monotonic_start: float) -> None:
        self._start = monotonic_start

    def now(self) -> float:
        return time.monotonic() - self._start

    async def until(self, second: float) -> None:
        await asyncio.sleep(second - self.now())

    async def linger(self, end_s: float, is_done: Callable[[], bool]) -> None:
        """Waits for that second, and then within the grace for what is still under way."""
        await self.until(end_s)
        while not is_done() and self.now() < end_s + GRACE_S:
            await asyncio.sleep(_POLL_S)


class Job(Protocol[_Result]):
    def prepare(self, resources: ExitStack) -> None:
        """Does all that is slow or can fail, before the clock starts."""

    async def run(self, clock: Clock) -> _Result: ...


def _send(message: object, pipe: IO[bytes] | None) -> None:
    assert pipe
    pickle.dump(message, pipe)
    pipe.flush()


def serve() -> None:
    """The worker's own side."""
    job: Job[object] = pickle.load(sys.stdin.buffer)
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]  # A flow takes up to three.
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    try:
        with ExitStack() as resources:
            job.prepare(resources)
            _send("ready", sys.stdout.buffer)
            outcome = asyncio.run(job.run(Clock(pickle.load(sys.stdin.buffer))))
    except FlowrttError as error:
        outcome = error
    _send(outcome, sys.stdout.buffer)


class Worker(Generic[_Result]):
    def __init__(self, job: Job[_Result]) -> None:
        self._process = subprocess.Popen(
            [*ENDS_WITH_US, sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,  # Ctrl-C is ours to handle
        )
        self._tell(job)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(BrokenPipeError), self._process:
            self._process.kill()

    def await_ready(self) -> None:
        self._receive()

    def begin_at(self, monotonic_s: float) -> None:
        self._tell(monotonic_s)

    def result(self) -> _Result:
        result: _Result = self._receive()
        return result

    def _tell(self, message: object) -> None:
        with suppress(BrokenPipeError):  # The next answer that we wait for reports its end.
            _send(message, self._process.stdin)

    def _receive(self) -> Any:
        assert self._process.stdout
        try:
            message = pickle.load(self._process.stdout)
        except (EOFError, pickle.UnpicklingError):
            raise FlowrttError("the traffic generator failed; see its message above") from None
        if isinstance(message, FlowrttError):
            raise message
        return message
