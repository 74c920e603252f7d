"""An output file holds whole lines, whatever has happened to it."""

import resource
import signal

import pytest

from flowrtt.errors import FlowrttError
from flowrtt.export.formats.destination import Destination


def test_a_write_that_fails_leaves_no_half_line(tmp_path):
    limits, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.getsignal(signal.SIGXFSZ)
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    with Destination(str(tmp_path / "out")) as destination:
        resource.setrlimit(resource.RLIMIT_FSIZE, (14, limits[1]))
        try:
            with pytest.raises(FlowrttError, match="cannot write"):
                destination.write(["first", "other", "third"])
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
            signal.signal(signal.SIGXFSZ, handler)
    assert (tmp_path / "out").read_text() == "first\nother\n"


def test_half_a_line_from_before_is_kept_apart(tmp_path):
    (tmp_path / "out").write_text("first\nha")
    with Destination(str(tmp_path / "out")) as destination:
        destination.write(["new"])
        destination.write(["newer"])
    assert (tmp_path / "out").read_text() == "first\nha\nnew\nnewer\n"
