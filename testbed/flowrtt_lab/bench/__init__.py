"""`make bench`. Contenders take turns within one run, because only their ratio is stable."""

import argparse
import shutil

from flowrtt.errors import FlowrttError


def _peer(given: str | None, name: str) -> str | None:
    path = shutil.which(given or name)
    if given and not path:
        raise FlowrttError(f"{given} is not a program; give the path of {name}")
    return path


def _switch() -> None:
    from flowrtt_lab.bench import switch

    switch.run()


def main(arguments: argparse.Namespace) -> None:
    from flowrtt_lab.bench import files, kernel, periodogram, scale

    epping, tcptrace = _peer(arguments.epping, "pping"), _peer(arguments.tcptrace, "tcptrace")
    parts = {
        "kernel": lambda: kernel.run(epping),
        "file": lambda: files.run(tcptrace),
        "periodogram": periodogram.run,
        "scale": scale.run,
        "switch": _switch,
    }
    if unknown := set(arguments.parts) - set(parts):
        raise FlowrttError(f"there is no benchmark {min(unknown)!r}; there are {', '.join(parts)}")
    for name in arguments.parts or parts:
        try:
            parts[name]()
        except FlowrttError as error:
            print(f"  not measured: {error}")
        print()
