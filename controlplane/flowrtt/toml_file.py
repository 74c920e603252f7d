"""Reading a TOML file, however an editor saved it."""

import codecs
import difflib
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from flowrtt.errors import FlowrttError

_LARGEST_BYTES = 1 << 20
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(path: str | Path) -> str:
    try:
        with open(path, "rb") as file:
            data = file.read(_LARGEST_BYTES + 1)
    except OSError as error:
        raise FlowrttError(f"cannot read {path}: {error.strerror}; check its name") from None
    if len(data) > _LARGEST_BYTES:
        raise FlowrttError(f"{path} is larger than 1 MiB; is it the right file?")
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8-sig")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise FlowrttError(f"{path}, line {line}: this is not UTF-8; save it as UTF-8") from None
    if "\0" in text:
        raise FlowrttError(f"{path} is not UTF-8 text; save it as UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_toml(path: str | Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise FlowrttError(f"{path} is not valid TOML: {error}") from None


def unknown_key(key: str, known: Iterable[str]) -> str:
    known = sorted(known)
    similar = difflib.get_close_matches(key, known, n=1)
    fix = f"did you mean {similar[0]!r}?" if similar else f"the keys are {', '.join(known)}"
    return f"unknown key {key!r}; {fix}"
