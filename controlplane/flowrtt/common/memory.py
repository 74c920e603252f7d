"""How much memory this process may use."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

# The files that limit a control group, for each type of its file system.
_LIMITS = {"cgroup2": ("memory.max", "memory.high"), "cgroup": ("memory.limit_in_bytes",)}


def _own_groups(proc: Path) -> dict[str, str]:
    """The path of our control group, by the type of its file system."""
    groups = {}
    for line in (proc / "self/cgroup").read_text().splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = path
    return groups


def _limit_files(proc: Path) -> Iterator[Path]:
    """Those of our control groups, and of each group above them that we can see."""
    groups = _own_groups(proc)
    for line in (proc / "self/mountinfo").read_text(errors="replace").splitlines():
        mount, _, file_system = line.partition(" - ")
        (root, mount_point), kind = mount.split()[3:5], file_system.split()[0]
        # In a container, our group may lie outside the part of the tree that is mounted.
        if kind in groups and "/.." not in groups[kind] and Path(groups[kind]).is_relative_to(root):
            own = Path(groups[kind]).relative_to(root)
            for group in (own, *own.parents):
                yield from (Path(mount_point, group, name) for name in _LIMITS[kind])


def usable_bytes(proc: Path = Path("/proc")) -> int | None:
    """The machine's memory, or a control group's limit if that is less. None if it is hidden."""
    sizes = []
    with suppress(OSError):
        totals = re.findall(r"^MemTotal: *(\d+) kB", (proc / "meminfo").read_text(), re.MULTILINE)
        sizes += [1024 * int(total) for total in totals]
    with suppress(OSError):  # the kernel may have no control groups
        for file in _limit_files(proc):
            with suppress(OSError, ValueError):  # no limit is written as "max"
                sizes.append(int(file.read_text()))
    return min(sizes, default=None)
