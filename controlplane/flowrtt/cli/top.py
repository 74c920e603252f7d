"""`flowrtt top`: the terminal and its keys. top_view.py draws the screen."""

import argparse
import os
import re
import select
import signal
import sys
import termios
import tty
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from rich.console import Console
from rich.live import Live

from flowrtt.cli.flows import connect, wanted
from flowrtt.cli.top_view import View
from flowrtt.errors import FlowrttError
from flowrtt.export.api.client import Client

_POLL_S = 0.5
_KEY = re.compile(r"\x1b[\[O][0-9;]*[A-Za-z~]|.", re.DOTALL)  # several may come in one read
_FOLLOWED_FLOWS = 500  # more than fit, so that a flow has a history when it comes into view


@contextmanager
def _single_keys() -> Iterator[None]:
    saved = termios.tcgetattr(0)
    tty.setcbreak(0)
    try:
        yield
    finally:
        termios.tcsetattr(0, termios.TCSADRAIN, saved)


def _refresh(view: View, client: Client, chosen: dict[str, Any]) -> None:
    try:
        chosen = chosen | {"group": view.group}
        view.show(client.flows(**chosen, sort=view.sort, limit=_FOLLOWED_FLOWS, sending=True))
        # Sorting, searching and an opened group need every group, and not only the busiest.
        most = None if view.shows_groups or view.group else _FOLLOWED_FLOWS
        view.show_totals(client.totals(), client.groups(limit=most), client.stats())
        view.show_links(client.links())
    except FlowrttError as error:  # the controller may come back
        view.show([], problem=str(error))


def main(arguments: argparse.Namespace) -> None:
    if not (sys.stdin.isatty() and sys.stdout.isatty()):
        raise FlowrttError("top needs a terminal; `flowrtt flows` prints once")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the terminal is restored
    view, console = View(arguments.group), Console()
    with connect(arguments) as client:
        client.flows(**wanted(arguments), limit=1)  # fail on the ordinary screen
        with _single_keys(), Live(console=console, screen=True, auto_refresh=False) as live:
            while not view.is_done:
                _refresh(view, client, wanted(arguments))
                console.size = size = os.get_terminal_size()  # not $LINES, which may be stale
                live.update(view.render(*size), refresh=True)
                if select.select([0], [], [], _POLL_S)[0]:
                    if not (typed := os.read(0, 1024)):
                        return
                    for key in _KEY.findall(typed.decode(errors="ignore")):
                        view.press(key)
