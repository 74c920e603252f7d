"""Reads a recording of a link's rate. docs/testbed.md describes the formats."""

import re
from collections import Counter
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from flowrtt.common.csv_file import read_rows
from flowrtt.errors import FlowrttError
from flowrtt_lab.rates import MAX_MBPS, Rates

PLAIN, MAHIMAHI = FORMATS = "plain", "mahimahi"
SAMPLE_S = 0.05  # how long each line of a plain file with one column lasts
_MAHIMAHI_MBPS = 12  # A delivery is 1,500 bytes, and this is one of them in a millisecond.
_LONGEST_S = 86_400
# Whole numbers are taken for Mahimahi's times if so many differ, and next to none of them falls.
_MANY_TIMES, _FEW_FALLS = 100, 0.01
_NUMBER = re.compile(r"\+?(\d+\.?\d*|\.\d+)(e[-+]?\d{1,2})?", re.ASCII | re.IGNORECASE)
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A).*")  # A spreadsheet's #DIV/0! is not one.
_HEADING = re.compile(r"\D*(mb/s|mbps|mbit)\D*", re.IGNORECASE)


class _Line(NamedTuple):
    number: int
    values: tuple[float, ...]


def _mistake(path: Path, line: int, message: str) -> FlowrttError:
    return FlowrttError(f"{path}, line {line}: {message}")


def _read_lines(path: Path) -> list[_Line]:
    lines: list[_Line] = []
    columns = 0  # A heading of several cells, or else the first line, decides.
    for number, cells in read_rows(path):
        text = _COMMENT.sub("", " ".join(cells))
        if not (words := text.split()):
            continue
        if not lines and _HEADING.fullmatch(text):
            columns = 2 if any(cells[1:]) else 0
            continue
        if odd := next((word for word in words if not _NUMBER.fullmatch(word)), None):
            fix = "write numbers such as 12.5, without units, and start a comment with #"
            raise _mistake(path, number, f"{odd[:40]!r} is not a number of 0 or more; {fix}")
        columns = columns or min(len(words), 2)
        if len(words) != columns:
            fix = "give every line Mb/s alone, or every line a second and Mb/s, with decimal points"
            found = "1 number" if len(words) == 1 else f"{len(words)} numbers"
            raise _mistake(path, number, f"it has {found}; {fix}")
        lines.append(_Line(number, tuple(map(float, words))))
    if not lines:
        raise FlowrttError(f"{path} has no rates; give it a line of Mb/s for each 50 ms")
    return lines


def _format_of(path: Path, lines: list[_Line]) -> str:
    column = [line.values[0] for line in lines]
    if len(lines[0].values) == 2 or not all(value.is_integer() for value in column):
        return PLAIN
    falls = sum(later < earlier for earlier, later in pairwise(column))
    if len(set(column)) >= _MANY_TIMES and falls <= _FEW_FALLS * len(column):
        return MAHIMAHI
    if falls:
        return PLAIN
    raise FlowrttError(
        f"{path} could hold Mb/s or Mahimahi's milliseconds; say which, as in "
        f'{{ file = "{path.name}", format = "{PLAIN}" }} or format = "{MAHIMAHI}"'
    )


def _mahimahi(path: Path, lines: list[_Line]) -> Rates:
    period_ms = 0
    for number, (ms, *others) in lines:
        if others or not ms.is_integer() or not period_ms <= ms <= 1000 * _LONGEST_S:
            raise _mistake(
                path,
                number,
                f"Mahimahi's format needs one whole millisecond from {period_ms} to "
                f'{1000 * _LONGEST_S} here; if the file holds Mb/s, give format = "{PLAIN}"',
            )
        period_ms = int(ms)
    if not period_ms:
        raise _mistake(path, lines[-1].number, "the last time is the period; make it 1 ms or more")
    # A delivery is spread over the millisecond that ends with it.
    deliveries = Counter((int(line.values[0]) - 1) % period_ms for line in lines)
    edges = sorted({0, *deliveries, *(ms + 1 for ms in deliveries)} - {period_ms})
    changes = (ms for ms in edges if not ms or deliveries[ms] != deliveries[ms - 1])
    steps = tuple((ms / 1000, float(_MAHIMAHI_MBPS * deliveries[ms])) for ms in changes)
    return Rates(steps, period_ms / 1000)


def _plain(path: Path, lines: list[_Line]) -> Rates:
    for number, (*_, mbps) in lines:
        if mbps > MAX_MBPS:
            raise _mistake(path, number, f"{mbps:g} is over {MAX_MBPS}; give rates in Mb/s")
    if len(lines[0].values) == 1:
        return Rates.sampled([line.values[0] for line in lines], SAMPLE_S)
    if lines[0].values[0]:
        fix = "it must be 0; if the comma is a decimal one, write a point instead"
        raise _mistake(path, lines[0].number, f"the first second is {lines[0].values[0]:g}; {fix}")
    for earlier, (number, (second, _)) in pairwise(lines):
        if not earlier.values[0] + 1e-6 <= second <= _LONGEST_S:
            limits = f"after {earlier.values[0]:g}, and at most {_LONGEST_S}"
            raise _mistake(path, number, f"second {second:g} is out of order; it must be {limits}")
    steps = tuple((second, mbps) for _, (second, mbps) in lines)
    if len(steps) == 1:
        return Rates.stepping(*steps)
    return Rates(steps, 2 * steps[-1][0] - steps[-2][0])


def read_rate_file(path: Path, format_name: str = "") -> Rates:
    """Without one of `FORMATS`, the file's contents decide."""
    lines = _read_lines(path)
    is_plain = (format_name or _format_of(path, lines)) == PLAIN
    return (_plain if is_plain else _mahimahi)(path, lines)
