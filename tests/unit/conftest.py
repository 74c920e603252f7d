import logging
import os
import signal
from subprocess import CompletedProcess
from tempfile import TemporaryFile

import pytest

import flowrtt
from flowrtt.cli import main
from support.served import serving


@pytest.fixture
def served(tmp_path):
    with serving(tmp_path) as results:
        yield results


@pytest.fixture
def client(served):
    with flowrtt.Client(served.api) as client:
        yield client


@pytest.fixture
def in_process(capfd, caplog, monkeypatch):
    """Runs the command without the cost of starting Python, and undoes what it sets up."""
    caplog.set_level(logging.INFO, "flowrtt")
    handlers = {n: signal.getsignal(n) for n in (signal.SIGHUP, signal.SIGINT, signal.SIGTERM)}

    def in_process(*arguments, input=b""):
        usual_input = os.dup(0)
        with TemporaryFile() as file:
            file.write(input)
            file.seek(0)
            os.dup2(file.fileno(), 0)
        monkeypatch.setattr(logging.getLogger("flowrtt"), "handlers", [])
        try:
            status = main(list(map(str, arguments)))
        except SystemExit as stop:
            status = stop.code
        finally:
            os.dup2(usual_input, 0)
            os.close(usual_input)
            for number, handler in handlers.items():
                signal.signal(number, handler)
        return CompletedProcess(arguments, status, *capfd.readouterr())

    return in_process
