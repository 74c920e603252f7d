import pytest

import flowrtt
from support.served import serving


@pytest.fixture
def served(tmp_path):
    with serving(tmp_path) as results:
        yield results


@pytest.fixture
def client(served):
    with flowrtt.Client(served.api) as client:
        yield client
