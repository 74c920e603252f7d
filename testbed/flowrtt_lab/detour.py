"""A User-Mode Linux guest that the router sends packets through, for qdiscs that it lacks."""

import os
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

from flowrtt.errors import FlowrttError
from flowrtt_lab.namespace import Namespace
from flowrtt_lab.scenario import Scenario

_GUEST, _MODULES = "linux.uml", Path("/usr/lib/uml/modules")
_GUESTS_QDISCS = "htb", "fq_codel", "cake"
_BOOT_S = 60
# It ends with us. It has real-time priority, as the links have, or its shaper would run late.
_GUESTS_PREFIX = "setpriv", "--pdeathsig", "TERM", "chrt", "--fifo", "1"


class Leg(NamedTuple):
    """One of the two links between the router and the detour."""

    routers_interface: str
    routers_address: str
    interface: str
    address: str
    table: int  # the router's routing table that leads here

    def divert(self, router: Namespace, *interfaces: str) -> None:
        """Sends all that arrives at those interfaces of the router down this leg."""
        router.run(
            f"ip route add default via {self.address} table {self.table}",
            *(f"ip rule add iif {name} table {self.table}" for name in interfaces),
        )


IN, OUT = _LEGS = (
    Leg("in", "203.0.113.1", "vec0", "203.0.113.2", 1),
    Leg("out", "203.0.113.5", "vec1", "203.0.113.6", 2),
)


@cache
def accepts(*commands: str) -> bool:
    """Whether this kernel carries them out in a new namespace."""
    with Namespace() as scratch:
        try:
            scratch.run(*commands)
        except FlowrttError:
            return False
    return True


def why_no_guest(ipv6: bool, mtu: int = Scenario.mtu) -> str | None:
    """None if a guest can supply a qdisc that this kernel lacks."""
    if not (shutil.which(_GUEST) and _MODULES.is_dir()):
        return "this kernel lacks it; on Debian, `apt install user-mode-linux kmod` supplies it"
    if ipv6 or mtu != Scenario.mtu:
        return "this kernel lacks it, and User-Mode Linux is used only with IPv4 and the usual MTU"
    return None


def _guests_script(commands: Sequence[str], seconds: float) -> str:
    modules = (next(_MODULES.rglob(f"sch_{kind}.ko")) for kind in _GUESTS_QDISCS)
    steps = [
        "mount -t proc none /proc",
        *(f"insmod {module}" for module in modules),
        *(f"ip address add {leg.address}/30 dev {leg.interface}" for leg in _LEGS),
        *(f"ip link set {leg.interface} up" for leg in _LEGS),
        "echo 1 >/proc/sys/net/ipv4/ip_forward",
        *commands,
        "echo shaping",
        f"sleep {seconds + _BOOT_S}",
    ]
    # The guest ends when this script does.
    return "\n".join(["#!/bin/sh -e", "PATH=/usr/sbin:/usr/bin:/sbin:/bin", *steps, ""])


@contextmanager
def through_guest(router: Namespace, commands: Sequence[str], seconds: float) -> Iterator[None]:
    """Boots a guest for a scenario of that length, and runs the commands in it."""
    for tap, address, *_ in _LEGS:
        router.run(f"ip tuntap add {tap} mode tap", f"ip address add {address}/30 dev {tap}")
        router.run(f"ip link set {tap} txqueuelen 10000 up")
    router.sysctl({f"ipv4/conf/{name}/rp_filter": 0 for name in ("all", "in", "out")})
    with tempfile.TemporaryDirectory() as folder:
        (script := Path(folder, "init")).write_text(_guests_script(commands, seconds))
        script.chmod(0o755)
        devices = (
            f"{leg.interface}:transport=tap,ifname={leg.routers_interface},gro=0" for leg in _LEGS
        )
        options = f"mem=128M rootfstype=hostfs ro quiet con=null con0=null,fd:1 init={script}"
        command = [*_GUESTS_PREFIX, _GUEST, *options.split(), f"uml_dir={folder}", *devices]
        streams = {
            "stdin": subprocess.DEVNULL,
            "stdout": subprocess.PIPE,
            "stderr": subprocess.STDOUT,
        }
        with router.popen(command, start_new_session=True, **streams) as guest:
            try:
                said: list[str] = []
                for line in guest.stdout or ():
                    if (said := [*said, line.strip()])[-1] == "shaping":
                        break
                else:
                    raise FlowrttError(f"User-Mode Linux did not start: {' '.join(said[:30])}")
                yield
            finally:
                with suppress(ProcessLookupError):
                    os.killpg(guest.pid, signal.SIGKILL)
