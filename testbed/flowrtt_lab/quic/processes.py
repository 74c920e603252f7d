"""What it takes to start a QUIC stack as a process."""

import subprocess
import time
from contextlib import suppress
from pathlib import Path

from flowrtt_lab.namespace import Namespace

ENDS_WITH_US = ["setpriv", "--pdeathsig", "KILL"]
POLL_S, _LONGEST_START_S = 0.005, 30


def await_port(process: "subprocess.Popen[str]", port: int) -> bool:
    """False if the process ends first, or takes too long."""
    tables = [Path(f"/proc/{process.pid}/net", name) for name in ("udp", "udp6")]
    deadline = time.monotonic() + _LONGEST_START_S
    while process.poll() is None and time.monotonic() < deadline:
        with suppress(OSError):
            rows = [row for table in tables for row in table.read_text().splitlines()]
            if any(row.split()[1].endswith(f":{port:04X}") for row in rows):
                return True
        time.sleep(POLL_S)
    return False


def make_keys(host: Namespace, folder: Path) -> tuple[str, str]:
    """The paths of a new private key and of its certificate."""
    key, certificate = f"{folder}/key", f"{folder}/certificate"
    host.run(
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test "
        f"-keyout {key} -out {certificate}"
    )
    return key, certificate


def last_words(errors: Path) -> str:
    return ["no message", *errors.read_text().splitlines()][-1]
