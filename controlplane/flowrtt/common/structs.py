"""Views of C structs. Their layouts come from the compiler, so the two sides cannot disagree."""

import struct
from collections.abc import Iterator
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

from flowrtt._native import ffi, lib

if TYPE_CHECKING:
    import numpy as np

Packed = bytes | memoryview  # an array of structs

_CODES = {
    "uint8_t": "B",
    "uint16_t": "H",
    "uint32_t": "I",
    "uint64_t": "Q",
    "float": "f",
    "double": "d",
}


class Member(NamedTuple):
    offset: int
    code: str  # as the struct module writes its type


def _flattened(ctype: Any, base: int = 0) -> Iterator[tuple[str, Member]]:
    for name, field in ctype.fields:
        if field.type.kind == "struct":
            yield from _flattened(field.type, base + field.offset)
        elif field.type.kind == "array" and field.type.item.cname == "float":
            yield name, Member(base + field.offset, f"{field.type.length}f")
        elif field.type.kind == "array":
            yield name, Member(base + field.offset, f"{ffi.sizeof(field.type)}s")
        else:
            yield name, Member(base + field.offset, _CODES[field.type.cname])


@cache
def members(name: str) -> dict[str, Member]:
    """The members of a struct, with those of its nested structs in their place."""
    return dict(_flattened(ffi.typeof(f"struct {name}")))


@cache
def size_of(name: str) -> int:
    return ffi.sizeof(f"struct {name}")


@cache
def packer(name: str) -> struct.Struct:
    """Packs the struct from its members, in their order."""
    layout = "="
    for offset, code in members(name).values():
        layout += f"{offset - struct.calcsize(layout)}x{code}"
    return struct.Struct(f"{layout}{size_of(name) - struct.calcsize(layout)}x")


@cache
def dtype(name: str) -> "np.dtype[np.void]":
    import numpy as np  # only here: reading a two-way capture never needs it

    offsets, codes = zip(*members(name).values(), strict=True)
    formats = [f"{code[:-1]}u1" if code.endswith("s") else code for code in codes]
    layout: Any = {"names": [*members(name)], "offsets": offsets, "formats": formats}
    described: np.dtype[np.void] = np.dtype(layout | {"itemsize": size_of(name)})
    return described


def member_view(
    array: Any, *path: str | int, repeat: tuple[int, int] | None = None
) -> "np.ndarray[Any, np.dtype[Any]]":
    """A view of one member of each struct in a C array, to read and write. `path` is as for
    `ffi.offsetof`. `repeat` is a count and a stride, for a member of each entry of an inner array.
    """
    import numpy as np

    whole = member = ffi.typeof(array).item
    for step in path:
        member = member.item if isinstance(step, int) else dict(member.fields)[step].type
    name = member.cname.removeprefix("struct ")
    kind = dtype(name) if member.kind == "struct" else np.dtype(_CODES[name])
    shape, strides = zip((len(array), ffi.sizeof(whole)), *filter(None, [repeat]), strict=True)
    memory = ffi.buffer(array) if len(array) else bytearray(ffi.sizeof(whole))
    return np.ndarray(shape, kind, memory, ffi.offsetof(whole, *path) if path else 0, strides)


def enum_names(name: str, prefix: str) -> dict[int, str]:
    """An enum's members, in lower case and without their prefix."""
    members = ffi.typeof(f"enum {name}").elements.items()
    return {n: text.removeprefix(prefix).lower() for n, text in members if text.startswith(prefix)}


def enum_value(prefix: str, name: str) -> int:
    """The reverse of `enum_names`."""
    return int(getattr(lib, prefix + name.upper()))


def known(value: float) -> float | None:
    """C gives NaN for an unknown figure."""
    return round(value, 3) if value == value else None


def count_of(packed: Packed, name: str) -> int:
    return len(packed) // size_of(name)
