"""The lab's worker processes end when they should, and say so when they should not have."""

import signal

import pytest

from flowrtt.errors import FlowrttError
from flowrtt_lab.jobs import worker_pool


def test_a_worker_does_not_inherit_the_commands_handler_for_sigterm(request):
    usual = signal.signal(signal.SIGTERM, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGTERM, usual))
    with worker_pool(1) as pool:
        assert pool.submit(signal.getsignal, signal.SIGTERM).result() == signal.SIG_DFL


def test_a_killed_worker_is_an_error_that_names_the_likely_cause():
    with pytest.raises(FlowrttError, match=r"killed.*memory"), worker_pool(2) as pool:
        pool.submit(signal.raise_signal, signal.SIGKILL).result()
