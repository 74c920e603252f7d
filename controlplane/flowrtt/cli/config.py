"""The configuration file: TOML whose keys are the options' long names."""

import argparse
from contextlib import suppress
from typing import Any

from flowrtt.cli.values import choice, milliseconds, seconds
from flowrtt.common.toml_file import read_toml, unknown_key
from flowrtt.errors import FlowrttError

_KINDS: dict[Any, tuple[tuple[type, ...], str]] = {
    int: ((int,), "a whole number"),
    seconds: ((int, float), 'a number, or a time such as "500ms"'),
    milliseconds: ((int, float), 'a number, or a time such as "500ms"'),
    None: ((str,), "text in quotes"),
}


def _checked(action: argparse.Action, value: object) -> object:
    if action.nargs == 0:
        if not isinstance(value, bool):
            raise FlowrttError("must be true or false")
        return value
    is_list = isinstance(action, argparse._AppendAction)
    if action.dest in (
        "link_rate",
        "download",
        "upload",
        "metrics",
        "web",
        "history_size",
    ) and type(value) in (
        int,
        float,
    ):
        return str(value)
    if isinstance(value, str) and action.choices:
        value = choice(value)
    elif isinstance(value, str) and action.type in (seconds, milliseconds):
        with suppress(argparse.ArgumentTypeError):
            return action.type(value)
    items = value if is_list and isinstance(value, list) else [value]
    if action.dest == "quic_ports":
        items = [str(item) if type(item) is int else item for item in items]
    allowed, description = _KINDS[action.type]
    for item in items:
        if type(item) not in allowed or "\0" in str(item):
            raise FlowrttError(f"must be {description}")
        if action.choices and item not in action.choices:
            raise FlowrttError(f"is {item!r}; choose one of {', '.join(action.choices)}")
    return items if is_list else value


def read_config(path: str, parser: argparse.ArgumentParser) -> dict[str, object]:
    """The options that the file sets, by their attribute names."""
    actions = {action.dest.replace("_", "-"): action for action in parser._actions}
    del actions["help"], actions["config"]
    options = {}
    for key, value in read_toml(path).items():
        action = actions.get(key.replace("_", "-"))
        if not action:
            raise FlowrttError(f"{path}: {unknown_key(key, actions)}")
        try:
            options[action.dest] = _checked(action, value)
        except FlowrttError as error:
            raise FlowrttError(f"{path}: {key} {error}") from None
    return options
