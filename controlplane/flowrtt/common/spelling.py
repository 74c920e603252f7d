"""Finding a name that a user has typed."""

from collections.abc import Collection

from flowrtt.errors import FlowrttError


def known_name(kind: str, typed: str, names: Collection[str]) -> str:
    """The letter case need not match, unless two names differ only in that."""
    if typed in names:
        return typed
    alike = [name for name in names if name.casefold() == typed.strip().casefold()]
    if len(alike) == 1:
        return alike[0]
    from difflib import get_close_matches

    close = alike or get_close_matches(typed[:200], list(names)[:5000], 1)
    hint = f"did you mean {close[0]!r}?" if close else "check its spelling"
    if not names:
        hint = "name some with --groups FILE" if kind == "group" else "none has been seen"
    raise FlowrttError(f"there is no {kind} {typed!r}; {hint}")
