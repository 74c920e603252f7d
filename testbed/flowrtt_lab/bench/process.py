"""What the kernel says of a running process."""

import ctypes
import os
import re
import time
from contextlib import suppress
from pathlib import Path


def descriptor_fields(pid: int) -> list[dict[str, int]]:
    """The numbers that the kernel lists for each open file, such as a BPF program's run time."""
    found = []
    for info in Path(f"/proc/{pid}/fdinfo").iterdir():
        with suppress(OSError):  # it has been closed meanwhile
            found.append({k: int(v) for k, v in re.findall(r"(\w+):\s*(\d+)", info.read_text())})
    return found


def megabytes(pid: int) -> float:
    """The process's resident pages and the kernel's maps, each once."""
    mappings = re.split(r"\n(?=[0-9a-f]+-)", Path(f"/proc/{pid}/smaps").read_text())
    process_kb = sum(int(m.split("\nRss:")[1].split()[0]) for m in mappings if "bpf-map" not in m)
    kernel = {
        (fields.get("map_id"), fields.get("prog_id")): fields.get("memlock", 0)
        for fields in descriptor_fields(pid)
    }
    return (1024 * process_kb + sum(kernel.values())) / 1e6


def cpu_seconds(pid: int) -> float:
    """Of all its threads. /proc counts in ticks of 10 ms, which is too coarse for an idle one."""
    clock = ctypes.c_int()
    if error := ctypes.CDLL(None).clock_getcpuclockid(pid, ctypes.byref(clock)):
        raise OSError(error, os.strerror(error))
    return time.clock_gettime(clock.value)
