"""The controller's side of the page: it starts the page's process, and answers it.

In a process of its own, the page cannot hold Python's lock against the controller. It asks for the
present figures at most about once a second, however many browsers are open.
"""

import logging
import socket
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from multiprocessing.connection import Connection

from flowrtt.controller import Controller
from flowrtt.export.latest import LatestResults
from flowrtt.history.recorder import Recorder
from flowrtt.web.messages import ASK_FLOWS, Setup, Status

log = logging.getLogger(__name__)

_FIRST_RESTART_S, _SLOWEST_RESTART_S = 1, 60
Answerer = Callable[[Connection], None]  # takes one question from the page, and answers it


class Feed:
    def __init__(self, latest: LatestResults, controller: Controller, recorder: Recorder) -> None:
        self._latest, self._controller, self._recorder = latest, controller, recorder

    def answer(self, connection: Connection) -> None:
        if connection.recv_bytes(1) != ASK_FLOWS:
            warnings = list(self._warnings())
            connection.send(Status(self._recorder.unsaved(), self._controller.links(5), warnings))
            return
        reports = [report for report in self._latest.last_intervals() if report.time]
        names = replace(self._controller.labels.groups, plans={})
        connection.send(
            [replace(r, flow_rows=b"", summary_rows=b"", group_names=names) for r in reports]
        )
        for report in reports:
            connection.send_bytes(report.flow_rows)

    def _warnings(self) -> Iterator[str]:
        if self._recorder.is_detached:
            yield "An interface is not being watched at present. flowrtt's log says why."
        if problem := self._recorder.writer.problem:
            yield f"The history is not being saved: {problem}."
        if (manager := self._controller.queue_manager) and (error := manager.status().error):
            yield f"The policy has been disabled: {error}"


class _Supervisor:
    """Starts the page's process again whenever it ends."""

    def __init__(self, setup: Setup, listener: socket.socket, answer: Answerer) -> None:
        self._setup, self._listener, self._answer = setup, listener, answer
        self._process: subprocess.Popen[bytes] | None = None
        self._starting, self._stopped = threading.Lock(), threading.Event()

    def run(self) -> None:
        wait_s = _FIRST_RESTART_S
        while not self._stopped.is_set():
            with suppress(OSError, EOFError):
                self._serve_one_process()
            if not self._stopped.wait(wait_s):
                log.warning("the page's process has ended; starting it again")
            wait_s = min(2 * wait_s, _SLOWEST_RESTART_S)

    def stop(self) -> None:
        with self._starting:
            self._stopped.set()
            if self._process:
                self._process.kill()  # it has nothing to save

    def _serve_one_process(self) -> None:
        ours, theirs = socket.socketpair()
        with Connection(ours.detach()) as connection:
            with theirs, self._starting:
                if self._stopped.is_set():
                    return
                descriptors = theirs.fileno(), self._listener.fileno()
                self._process = process = subprocess.Popen(
                    [sys.executable, "-P", "-m", "flowrtt.web.server", *map(str, descriptors)],
                    stdin=subprocess.PIPE,  # it exits when this closes, as after kill -9
                    stdout=subprocess.DEVNULL,
                    pass_fds=descriptors,
                    start_new_session=True,  # Ctrl-C is ours to handle
                )
            with process:
                try:
                    connection.send(self._setup)
                    while True:
                        self._answer(connection)
                finally:
                    process.kill()


@contextmanager
def serving_page(setup: Setup, answer: Answerer) -> Iterator[None]:
    settings = setup.settings
    with settings.listen() as listener:
        log.info("the page is at %s", settings.url)
        if not (settings.web_cert or settings.address.is_loopback()):
            log.warning("the page's password travels in clear; add --web-cert and --web-key")
        supervisor = _Supervisor(setup, listener, answer)
        thread = threading.Thread(target=supervisor.run, name="web")
        thread.start()
        try:
            yield
        finally:
            supervisor.stop()
            thread.join()
