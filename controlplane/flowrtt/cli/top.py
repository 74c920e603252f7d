"""`flowrtt top`: the terminal and its keys. top_view.py draws the screen."""

import argparse
import os
import select
import signal
import sys
import termios
import tty
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.live import Live

from flowrtt.cli.flows import connect, wanted
from flowrtt.cli.top_view import View
from flowrtt.errors import FlowrttError

_POLL_S = 0.5
_FOLLOWED_FLOWS = 500  # more than fit, so that a flow has a history when it comes into view


@contextmanager
def _single_keys() -> Iterator[None]:
    saved = termios.tcgetattr(0)
    tty.setcbreak(0)
    try:
        yield
    finally:
        termios.tcsetattr(0, termios.TCSADRAIN, saved)


def main(arguments: argparse.Namespace) -> None:
    if not (sys.stdin.isatty() and sys.stdout.isatty()):
        raise FlowrttError("top needs a terminal; `flowrtt flows` prints once")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the terminal is restored
    view, console = View(), Console()
    with connect(arguments) as client:
        client.flows(**wanted(arguments), limit=1)  # fail on the ordinary screen
        with _single_keys(), Live(console=console, screen=True, auto_refresh=False) as live:
            while True:
                try:
                    chosen = wanted(arguments)
                    view.show(
                        client.flows(**chosen, sort=view.sort, limit=_FOLLOWED_FLOWS, sending=True)
                    )
                    view.show_totals(
                        client.totals(), client.groups(limit=_FOLLOWED_FLOWS), client.stats()
                    )
                    view.show_links(client.links())
                except FlowrttError as error:  # the controller may come back
                    view.show([], problem=str(error))
                console.size = size = os.get_terminal_size()  # not $LINES, which may be stale
                live.update(view.render(*size), refresh=True)
                if select.select([0], [], [], _POLL_S)[0]:
                    key = os.read(0, 16).decode(errors="ignore")
                    if key in ("q", ""):
                        return
                    view.press(key)
