import os
import shutil

import pytest

from flowrtt.dataplanes.p4.pipeline import compile_program, find_tool
from flowrtt.errors import FlowrttError
from support.awake import processors_awake  # noqa: F401


def unavailable(reason):
    if os.environ.get("REQUIRE_P4"):
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def pipeline(request):
    """For tests on the real compiler and switch."""
    try:
        find_tool("p4c-bm2-ss")
        find_tool("simple_switch_grpc")
    except FlowrttError as error:
        unavailable(str(error))
    if os.geteuid() or not shutil.which("mnexec"):
        unavailable("the switch tests need root, and Mininet (Debian: mininet)")
    return compile_program()
