"""Reading a CSV file, however a spreadsheet saved it."""

import csv
import io
import logging
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from flowrtt.common.text_file import marked_encoding, read_bytes
from flowrtt.errors import FlowrttError

log = logging.getLogger(__name__)

_LARGEST_MIB = 64
_WORKBOOKS = b"PK\3\4", b"\xd0\xcf\x11\xe0"
_DELIMITERS = "\t;,|"
_SAMPLED_ROWS = 200


def _decode(data: bytes, path: str | Path) -> str:
    if data.startswith(_WORKBOOKS):
        raise FlowrttError(f"{path} is a workbook; save its sheet as CSV")
    encoding = marked_encoding(data)
    if encoding == "utf-8-sig" and data[:64].count(0) > 0.4 * len(data[:64]):
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252", "replace")
        log.warning("reading %s as Windows-1252; if names look wrong, save it as UTF-8", path)
    if "\0" in text:
        raise FlowrttError(f"{path} is not text; save it as CSV in UTF-8")
    return text.replace("\ufeff", "").rstrip("\x1a")


def _lines(text: str) -> list[str]:
    return list(io.StringIO(text, newline=None))


def _reader(lines: list[str], delimiter: str, strict: bool = False) -> Any:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _delimiter(text: str) -> str:
    """The one that splits the most rows. `csv.Sniffer` gives up on a title or on ragged rows."""
    if said := re.match(r'"?sep=(.)"?[\r\n]', text):  # Excel's own hint
        return said[1]

    def rows_split(delimiter: str) -> int:
        rows = zip(range(_SAMPLED_ROWS), _reader(_lines(text[:100_000]), delimiter), strict=False)
        return sum(len(row) > 1 for _, row in rows)

    return max(_DELIMITERS, key=rows_split)


def read_rows(path: str | Path) -> Iterator[tuple[int, list[str]]]:
    """Each row's line and cells, with tidy spaces. Empty rows are left out."""
    text = _decode(read_bytes(path, _LARGEST_MIB), path)
    # A quote that is left open swallows the lines after it, so the last row needs one to swallow.
    lines, delimiter = [*_lines(text + "\n"), "\n"], _delimiter(text)
    rows, line = _reader(lines, delimiter), 1
    try:
        for row in rows:
            if rows.line_num > line:  # a row of several lines must have its quotes in order
                next(_reader(lines[line - 1 : rows.line_num], delimiter, strict=True))
            cells = [" ".join(cell.split()) for cell in row]
            if any(cells):
                yield line, cells
            line = rows.line_num + 1
    except csv.Error:
        raise FlowrttError(f'{path}, line {line}: a quote is left open; close it with "') from None
