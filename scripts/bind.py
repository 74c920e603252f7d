"""Writes the C source of the `flowrtt._native` extension. The build runs it."""

import re
import sys
from pathlib import Path

from cffi import FFI


def declarations(header: Path) -> str:
    return re.sub(r"^#(include|pragma).*$", "", header.read_text(), flags=re.MULTILINE)


def parsed(headers: list[str]) -> FFI:
    ffi = FFI()
    for header in headers:
        ffi.cdef(declarations(Path(header)))
    return ffi


def main(output: str, headers: list[str]) -> None:
    ffi = parsed(headers)
    ffi.set_source("flowrtt._native", "".join(f'#include "{header}"\n' for header in headers))
    ffi.emit_c_code(output)


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2:])
