"""Loading a class from a user's Python file, and saying in one line how such code has failed."""

import inspect
import sys
import traceback
from contextlib import redirect_stdout
from types import ModuleType
from typing import Any

from flowrtt.common.toml_file import read_text
from flowrtt.errors import FlowrttError


def describe_failure(error: BaseException, path: str) -> str:
    lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == path]
    where = f" at line {lines[-1]}" if lines else ""
    return f"{type(error).__name__}{where}: {error}"


def load_subclass(path: str, base: type) -> Any:
    """The one concrete subclass of `base` that the file defines."""
    source, name = read_text(path), f"flowrtt_user_{base.__name__.lower()}"
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = path
    try:
        with redirect_stdout(sys.stderr):
            exec(compile(source, path, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise FlowrttError(f"{path} does not load: {describe_failure(error, path)}") from None
    found = {
        kind
        for _, kind in inspect.getmembers(module, inspect.isclass)
        if issubclass(kind, base)
        and kind.__module__ == module.__name__
        and not inspect.isabstract(kind)
    }
    if len(found) != 1:
        (method,) = vars(base)["__abstractmethods__"]
        article = "an" if method[0] in "aeiou" else "a"
        raise FlowrttError(
            f"{path} must define one subclass of {base.__name__} with {article} {method} method"
        )
    return found.pop()
