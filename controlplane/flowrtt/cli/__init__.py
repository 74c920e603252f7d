"""The `flowrtt` command. A command's module is imported only when it runs, to start quickly."""

import argparse
import gc
import os
import signal
import sys
from collections.abc import Callable, Sequence
from importlib import import_module

from flowrtt.cli.options import parse_arguments
from flowrtt.errors import BadOptionsError, FlowrttError, blaming_the_options


def _log_to_standard_error(verbose: bool) -> None:
    import logging  # only now: --help can do without it

    class Formatter(logging.Formatter):
        def format(self, record: logging.LogRecord) -> str:
            warning = "warning: " if record.levelno >= logging.WARNING else ""
            return f"flowrtt: {warning}{record.getMessage()}"

    handler = logging.StreamHandler()
    handler.setFormatter(Formatter())
    logging.getLogger("flowrtt").addHandler(handler)
    logging.getLogger("flowrtt").setLevel(logging.DEBUG if verbose else logging.INFO)


def _status_after(error: FlowrttError) -> int:
    """Only systemd is told more than 1, so that it does not restart in vain."""
    from flowrtt.cli import systemd

    is_hopeless = isinstance(error, BadOptionsError) and systemd.is_service()
    return systemd.BAD_CONFIGURATION if is_hopeless else 1


def run_guarded(
    program: str,
    parse: Callable[[], argparse.Namespace],
    run: Callable[[argparse.Namespace], int | None],
) -> int:
    """Runs a command, and turns the faults that are the user's to fix into one line."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its pool only costs memory and time here
    gc.set_threshold(20_000)  # collecting during the imports slows the start
    try:
        with blaming_the_options():
            arguments = parse()
        _log_to_standard_error(getattr(arguments, "verbose", False))
        status = run(arguments) or 0
        if sys.stdout:
            sys.stdout.flush()
        return status
    except FlowrttError as error:
        print(f"{program}: error: {error}", file=sys.stderr)
        return _status_after(error)
    except BrokenPipeError:  # the reader has seen enough, as `head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # or Python's own last flush fails too
        return 141
    except KeyboardInterrupt:
        return 130


def _run_command(arguments: argparse.Namespace) -> int | None:
    from flowrtt.common import libraries

    name = arguments.command
    if name in ("flows", "top"):
        libraries.require(f"flowrtt {name}", *libraries.API_CLIENT, *["rich"] * (name == "top"))
    elif name == "history":
        libraries.require_standard("flowrtt history", "sqlite3")
    status: int | None = import_module(f"flowrtt.cli.{name}").main(arguments)
    return status


def main(argv: Sequence[str] | None = None) -> int:
    if "run" in (sys.argv[1:] if argv is None else argv)[:1]:
        # Log rotation may send it at any time. Until `run` takes it over, no file has been opened.
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
    return run_guarded("flowrtt", lambda: parse_arguments(argv), _run_command)
