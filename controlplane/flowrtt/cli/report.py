"""`flowrtt report`."""

import argparse
import logging
import os
import shutil
import sys
import tempfile
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from flowrtt.capture import analysing
from flowrtt.diagnosis.report.page import render
from flowrtt.diagnosis.report.survey import survey
from flowrtt.errors import FlowrttError
from flowrtt.settings import Settings, from_options

log = logging.getLogger(__name__)


def _warn_once() -> None:
    """Each pass over the capture would repeat the warnings."""
    said: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:
        is_repeat = record.getMessage() in said
        said.add(record.getMessage())
        return not is_repeat

    for handler in logging.getLogger("flowrtt").handlers:
        handler.addFilter(is_new)


def main(arguments: argparse.Namespace) -> None:
    path, output = arguments.file, Path(arguments.output)
    settings = replace(from_options(Settings, arguments), loss=True)
    if output.exists() and os.path.exists(path) and output.samefile(path):
        raise FlowrttError(f"{output} is the capture itself; choose another -o")
    if output.is_dir() or not os.access(output.absolute().parent, os.W_OK):
        raise FlowrttError(f"cannot write {output}; give a file in a folder that you may write in")
    _warn_once()
    try:
        with ExitStack() as cleanup:
            if (path == "-" and not sys.stdin.isatty()) or Path(path).is_fifo():  # it is read again
                copy = cleanup.enter_context(tempfile.NamedTemporaryFile(prefix="flowrtt-input-"))
                source = cleanup.enter_context(open(0 if path == "-" else path, "rb"))
                shutil.copyfileobj(source, copy)
                copy.flush()
                path = copy.name
            name = "standard input" if arguments.file == "-" else Path(arguments.file).name
            page = render(survey(path, settings, analysing), name)
        output.write_text(page, "utf-8", errors="replace")
    except OSError as error:
        raise FlowrttError(f"cannot write {error.filename or output}: {error.strerror}") from None
    log.info("wrote %s", output)
