"""What a command takes from its start to its end."""

import os
import re
import select
import subprocess
import time
from pathlib import Path

from flowrtt.errors import FlowrttError

_LOOK_EVERY_S = 0.005


def seconds_and_megabytes(*command: str | Path) -> tuple[float, float]:
    """The peak of memory is read while it runs, since the one that `wait` gives includes ours."""
    start, most_kb = time.perf_counter(), 0
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        ended = os.pidfd_open(process.pid)
        while not select.select([ended], [], [], _LOOK_EVERY_S)[0]:
            found = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())
            most_kb = int(found[1]) if found else most_kb
        os.close(ended)
    if process.returncode:
        raise FlowrttError(f"this failed; run it to see why: {' '.join(map(str, command))}")
    return time.perf_counter() - start, most_kb * 1024 / 1e6
