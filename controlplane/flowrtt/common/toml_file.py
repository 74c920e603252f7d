"""Reading a TOML file, however an editor saved it."""

import re
import tomllib
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from flowrtt.common.text_file import marked_encoding, read_bytes
from flowrtt.errors import FlowrttError

_CODE_BEFORE_COMMENT = re.compile(r"""(?:[^#"']|"[^"]*"|'[^']*')*#""")
_STRAY_BYTE = re.compile("[\udc80-\udcff]")


def _without_legacy_comment(line: str) -> str:
    """Drops a comment that is not UTF-8. In a value such bytes are an error, as nothing says
    which code page they are in.
    """
    code = _CODE_BEFORE_COMMENT.match(line) if _STRAY_BYTE.search(line) else None
    return code[0] if code else line


def read_text(path: str | Path) -> str:
    data = read_bytes(path, largest_mib=1)
    not_text = FlowrttError(f"{path} is not UTF-8 text; save it as UTF-8")
    try:
        text = data.decode(marked_encoding(data), "surrogateescape")
    except UnicodeDecodeError:
        raise not_text from None
    if "\0" in text:
        raise not_text
    lines = [_without_legacy_comment(line) for line in re.split("\r\n|\r|\n", text)]
    for number, line in enumerate(lines, 1):
        if _STRAY_BYTE.search(line):
            raise FlowrttError(f"{path}, line {number}: this is not UTF-8; save it as UTF-8")
    return "\n".join(lines)


def _odd_character(text: str, error: Exception) -> str:
    """Pasted text brings spaces and quotes that look like the plain ones."""
    place = re.search(r"line (\d+), column (\d+)", str(error))
    found = text.split("\n")[int(place[1]) - 1][int(place[2]) - 1 :][:1] if place else ""
    if found.isascii():
        return ""
    return (
        f"; there is a {unicodedata.name(found, 'control character').lower()} there, so retype it"
    )


def read_toml(path: str | Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise FlowrttError(f"{path} nests its lists or tables too deeply; flatten them") from None
    except tomllib.TOMLDecodeError as error:
        raise FlowrttError(
            f"{path} is not valid TOML: {error}{_odd_character(text, error)}"
        ) from None


def unknown_key(key: str, known: Iterable[str]) -> str:
    known = sorted(known)
    import difflib  # only now, to save a small router's memory

    similar = difflib.get_close_matches(key, known, n=1)
    fix = f"did you mean {similar[0]!r}?" if similar else f"the keys are {', '.join(known)}"
    return f"unknown key {key!r}; {fix}"
