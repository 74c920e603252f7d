"""A fixture for all tests that time real traffic."""

import struct
from contextlib import ExitStack, suppress

import pytest


@pytest.fixture(scope="session", autouse=True)
def processors_awake():
    """A busy host is slow to wake a virtual machine's sleeping processor, and that stalls the
    emulated links. While this file is open, idle processors poll instead of sleeping.
    """
    with ExitStack() as resources:
        with suppress(OSError):  # Without the file or the privilege, the timing is only less exact.
            most_latency_us = resources.enter_context(open("/dev/cpu_dma_latency", "wb", 0))
            most_latency_us.write(struct.pack("i", 0))
        yield
