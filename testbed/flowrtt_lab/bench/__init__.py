"""`make bench`. Contenders take turns within one run, because only their ratio is stable."""

import argparse
import shutil
import subprocess
from collections.abc import Callable

from flowrtt.errors import FlowrttError


def _peer(given: str | None, name: str) -> str | None:
    path = shutil.which(given or name)
    if given and not path:
        raise FlowrttError(f"{given} is not a program; give the path of {name}")
    return path


def _epping(given: str | None) -> str | None:
    """Its program is called pping, as is Pollere's, which has no eBPF."""
    path = _peer(given, "pping")
    usage = subprocess.run([path, "--help"], capture_output=True) if path else None
    if usage and b"cleanup-interval" in usage.stdout + usage.stderr:
        return path
    if given:
        raise FlowrttError(f"{given} is not ePPing; give the pping of xdp-project's bpf-examples")
    return None


def _switch() -> None:
    from flowrtt_lab.bench import switch

    switch.run()


def main(arguments: argparse.Namespace) -> None:
    from flowrtt_lab.bench import (
        files,
        forwarding,
        history,
        kernel,
        live,
        periodogram,
        policy,
        results,
        router,
        scale,
        soak,
    )

    epping, tcptrace = _epping(arguments.epping), _peer(arguments.tcptrace, "tcptrace")
    parts: dict[str, Callable[[], None]] = {
        "kernel": lambda: kernel.run(epping),
        "kernel-flows": lambda: kernel.run_with_other_traffic(epping),
        "forwarding": lambda: forwarding.run(epping),
        "forwarding-pairs": lambda: forwarding.run_pairs(epping),
        "file": lambda: files.run(tcptrace, arguments.recordings),
        "results": results.run,
        "policy": policy.run,
        "router": router.run,
        "live": live.run,
        "periodogram": periodogram.run,
        "scale": scale.run,
        "history": history.run,
        "switch": _switch,
        "soak": lambda: soak.run(arguments.minutes),
    }
    if unknown := set(arguments.parts) - set(parts):
        raise FlowrttError(f"there is no benchmark {min(unknown)!r}; there are {', '.join(parts)}")
    for name in arguments.parts or [name for name in parts if name != "soak"]:
        try:
            parts[name]()
        except FlowrttError as error:
            print(f"  not measured: {error}")
        print()
