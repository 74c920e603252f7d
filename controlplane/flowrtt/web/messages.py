"""What passes between the controller and the page's process.

The page's process sends one of two bytes, and the controller sends a pickled answer. So a flaw in
the page's server gives no way to run code in the controller.
"""

from pathlib import Path
from typing import NamedTuple

from flowrtt.history.minute import Minute
from flowrtt.records import Link
from flowrtt.web.settings import WebSettings

ASK_STATUS = b"s"
# The answer is the last few Reports without their rows, and then the bytes of each one's flow rows.
ASK_FLOWS = b"f"


class Setup(NamedTuple):
    """The first message, which comes unasked."""

    settings: WebSettings
    password: str | None
    folder: Path
    is_temporary: bool  # the history is kept only while flowrtt runs
    analyses_loss: bool
    interval_s: float


class Status(NamedTuple):
    unsaved: list[Minute]
    links: list[Link]
    warnings: list[str]
