"""Options' values, as people are used to writing them."""

import argparse
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress

from flowrtt.methods import is_estimator_file

_TIME = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?) ?([a-zµ]*)")
_MICROSECONDS = {
    name: us
    for us, names in {
        1: "us µs usec",
        1000: "ms msec",
        10**6: "s sec secs second seconds",
        60 * 10**6: "m min mins minute minutes",
        3600 * 10**6: "h hr hour hours",
        86_400 * 10**6: "d day days",
        7 * 86_400 * 10**6: "w week weeks",
        365 * 86_400 * 10**6: "y year years",
    }.items()
    for name in names.split()
}
_ALIASES = {
    "json": "jsonl",
    "ndjson": "jsonl",
    "mice": "mouse",
    "ping": "icmp",
    "groups": "group",
    "hosts": "host",
}


def _time(text: str, unit: str) -> float:
    with suppress(ValueError):
        return float(text)  # its range is checked with the other settings
    found = _TIME.fullmatch(text.strip().lower())
    if not found or (found[2] or unit) not in _MICROSECONDS:
        raise argparse.ArgumentTypeError(f"{text!r} is not a time; write it like 500ms, 2s or 5m")
    return float(found[1]) * _MICROSECONDS[found[2] or unit] / _MICROSECONDS[unit]


def seconds(text: str) -> float:
    return _time(text, "s")


def milliseconds(text: str) -> float:
    return _time(text, "ms")


def choice(text: str) -> str:
    """A name may be written in any case, but a file's name has to stay as it is."""
    return text if is_estimator_file(text) else _ALIASES.get(text.lower(), text.lower())


def interface_names(given: Iterable[str]) -> list[str]:
    """Split at commas, unless an interface really has one in its name."""
    import socket

    existing = {name for _, name in socket.if_nameindex()}
    parts = ([text] if text in existing else text.split(",") for text in given)
    return list(dict.fromkeys(name.strip() for names in parts for name in names if name.strip()))


def with_sort_joined(words: Sequence[str]) -> list[str]:
    """argparse would take the value in `--sort -rtt_ms` for an option."""
    joined: list[str] = []
    for word in words:
        if joined[-1:] == ["--sort"] and re.fullmatch(r"-[A-Za-z]\w[\w-]*", word):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined
