"""The `flowrtt` command. A command's module is imported only when it runs, to start quickly."""

import argparse
import logging
import os
import sys
from collections.abc import Callable, Sequence
from importlib import import_module

from flowrtt.cli.options import parse_arguments
from flowrtt.errors import FlowrttError


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        warning = "warning: " if record.levelno >= logging.WARNING else ""
        return f"flowrtt: {warning}{record.getMessage()}"


def run_guarded(program: str, command: Callable[[], int | None]) -> int:
    """Runs a command, and turns the faults that are the user's to fix into one line."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its pool only costs memory and time here
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter())
    logging.getLogger("flowrtt").addHandler(handler)
    logging.getLogger("flowrtt").setLevel(logging.INFO)
    try:
        return command() or 0
    except FlowrttError as error:
        print(f"{program}: error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130


def _dispatch(arguments: argparse.Namespace) -> int | None:
    if getattr(arguments, "verbose", False):
        logging.getLogger("flowrtt").setLevel(logging.DEBUG)
    status: int | None = import_module(f"flowrtt.cli.{arguments.command}").main(arguments)
    return status


def main(argv: Sequence[str] | None = None) -> int:
    return run_guarded("flowrtt", lambda: _dispatch(parse_arguments(argv)))
