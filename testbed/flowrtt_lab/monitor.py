"""`flowrtt run` as a child process in a namespace."""

import json
import signal
import subprocess
import sys
import threading
from collections.abc import Sequence
from typing import Any, Self

from flowrtt.errors import FlowrttError
from flowrtt_lab.jobs import wait_for
from flowrtt_lab.namespace import Namespace

FLOWRTT = [sys.executable, "-m", "flowrtt"]
DROP_TAIL = "drop-tail"  # the contender that runs no policy
_ENDS_WITH_US = ["setpriv", "--pdeathsig", "TERM"]
Record = dict[str, Any]


class Monitor:
    """`command` starts flowrtt in place of FLOWRTT, and must keep its process id."""

    def __init__(self, namespace: Namespace, *options: str, command: Sequence[str] = ()) -> None:
        self.records: list[Record] = []
        self.messages: list[str] = []
        if "--api" not in options:
            options += ("--api", "off")
        self.process = namespace.popen(
            [*_ENDS_WITH_US, *(command or FLOWRTT), "run", "--format", "jsonl", *options],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            start_new_session=True,  # Ctrl-C is ours to handle
        )
        self._ready = threading.Event()
        self._readers = [threading.Thread(target=f) for f in (self._read_records, self._read_log)]
        try:
            for reader in self._readers:
                reader.start()
            wait_for(self._ready)
        except BaseException:
            self.__exit__()
            raise
        if not any(map(_says_ready, self.messages)):
            self.stop()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.process.send_signal(signal.SIGTERM)
        for reader in self._readers:
            reader.join()
        self.process.wait()

    def stop(self) -> None:
        self.__exit__()
        if self.process.returncode:
            raise FlowrttError("flowrtt run failed:\n" + "\n".join(self.messages))

    def of_type(self, kind: str) -> list[Record]:
        return [record for record in self.records if record["type"] == kind]

    def printed_by_policy(self) -> list[str]:
        return [line for line in self.messages if not line.startswith("flowrtt: ")]

    def policy_failure(self) -> str | None:
        """Why the policy was disabled, if it was."""
        prefix = "flowrtt: warning: "
        failures = (m for m in self.messages if m.startswith(prefix) and "is disabled" in m)
        return next((message.removeprefix(prefix) for message in failures), None)

    def _read_records(self) -> None:
        assert self.process.stdout
        with self.process.stdout as lines:
            for line in lines:
                self.records.append(json.loads(line))

    def _read_log(self) -> None:
        assert self.process.stderr
        with self.process.stderr as lines:
            for line in lines:
                self.messages.append(line.rstrip())
                if _says_ready(line):
                    self._ready.set()
        self._ready.set()


def _says_ready(message: str) -> bool:
    return message.startswith("flowrtt: ready")
