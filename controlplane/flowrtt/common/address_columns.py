"""Which columns of a groups file hold addresses, and the prefixes that a row's cells stand for."""

import ipaddress
import re
from collections.abc import Iterator
from contextlib import suppress

from flowrtt.common.prefixes import prefix_of, try_prefix
from flowrtt.errors import FlowrttError

PREFIX_TITLE = re.compile(r"prefix|subnet|cidr|network|range|address|\bip(v[46])?s?\b")
_LENGTH_TITLE = re.compile(r"mask|wildcard|\b(prefix|pfx)? ?len(gth)?\b|\bbits\b|länge")
_LAST_TITLE = re.compile(r"\b(last|end|to|high|until|broadcast|bis|ende|fin)\b|(last|end)(ip|addr)")
_LIKE_ADDRESS = re.compile(r"\d+\.\d+\.\d+[./]|[0-9a-f]*::|([0-9a-f]+:){3}", re.IGNORECASE)
_BETWEEN_PREFIXES = re.compile(r"[ ,;|]+")
_SURE_LENGTH_TITLE = re.compile(r"mask|wildcard|(prefix|pfx|cidr) ?len")
_LENGTH = re.compile(r"/?(\d{1,3})(\.0+)?")  # a spreadsheet may write 24 as 24.0
_SHORTEST_GUESSED_LENGTH = 8  # in a column without a title, a smaller number is more likely an ID


def is_like_address(cell: str) -> bool:
    return bool(_LIKE_ADDRESS.match(cell.lstrip("'")))


def _is_mask(text: str) -> bool:
    """A netmask, or the inverse that Cisco calls a wildcard. No host has such an address."""
    return text.startswith(("255.", "0.")) and text != "0.0.0.0" and "/" not in text


def _with_length(address: str, length: str) -> str:
    if length.startswith("0.") and length != "0.0.0.0":
        with suppress(ValueError):
            length = str(ipaddress.ip_network(f"0.0.0.0/{length}").prefixlen)
    number = _LENGTH.fullmatch(length)
    return f"{address}/{number[1] if number else length.lstrip('/')}"


def _prefixes_between(first: str, last: str) -> list[str]:
    if last.isdecimal() and "." in first:  # as in 192.0.2.10-20
        last = f"{first.rpartition('.')[0]}.{last}"
    try:
        ends = ipaddress.ip_address(first), ipaddress.ip_address(last)
        return list(map(str, ipaddress.summarize_address_range(*ends)))
    except (TypeError, ValueError):
        raise FlowrttError(
            f"{first} to {last} is not a range; give two addresses, the lower one first"
        ) from None


def _words(cell: str) -> Iterator[str]:
    """Each is a prefix or an address, unless it is a mistake."""
    tidy = re.sub(" ?([-/]) ?", r"\1", cell.replace("\u2013", "-")).strip("' ,;")
    words = _BETWEEN_PREFIXES.split(tidy)[::-1]
    while words:
        word = words.pop()
        if words and _is_mask(words[-1]):
            yield _with_length(word, words.pop())
        elif "-" in word and is_like_address(word):
            yield from _prefixes_between(*word.split("-", 1))
        else:
            yield word


def _is_length_of(address: str, cell: str) -> bool:
    """Whether the number can be a prefix length, and the address is the start of that prefix."""
    if not _LENGTH.fullmatch(cell) or float(cell.lstrip("/")) < _SHORTEST_GUESSED_LENGTH:
        return False
    prefix = try_prefix(_with_length(address, cell))
    return bool(prefix and prefix[0] == prefix_of(address)[0])


def _is_range(first: str, last: str) -> bool:
    low, high = try_prefix(first), try_prefix(last)
    return bool(
        low and high and "/" not in last and (":" in first) == (":" in last) and low <= high
    )


class AddressColumns:
    """Found from the header, if there is one, and the first row that has an address."""

    def __init__(self, titles: list[str], first: list[str]) -> None:
        count = max(len(titles), len(first))
        self._titles = titles + [""] * (count - len(titles))
        self._first = [cell.lstrip("'") for cell in first] + [""] * (count - len(first))
        lengths = [n for n in range(count) if self._holds_lengths(n)]
        lasts = [n for n in range(count) if n not in lengths and self._holds_last_addresses(n)]
        self._prefixes = self._find_prefixes({*lengths, *lasts})
        # Each belongs to the column of addresses before it, or else to the first one.
        self._lengths, self._lasts = (
            {
                max((p for p in self._prefixes if p < n), default=self._prefixes[0]): n
                for n in found
                if self._prefixes
            }
            for found in (lengths, lasts)
        )
        self.numbers = [*self._prefixes, *lengths, *lasts]

    def words(self, cells: list[str]) -> Iterator[str]:
        """The row's prefixes, as text."""

        def cell(number: int | None) -> str:
            return cells[number].lstrip("'") if number is not None and number < len(cells) else ""

        for column in filter(cell, self._prefixes):
            length, last = cell(self._lengths.get(column)), cell(self._lasts.get(column))
            for word in _words(cell(column)):
                if "/" in word or not (last or length):
                    yield word
                elif last:
                    yield from _prefixes_between(word, last)
                else:
                    yield _with_length(word, length)

    def _address_before(self, column: int) -> str:
        """The first row's cell to the left, if it is a single address."""
        cell = self._first[column - 1] if column else ""
        return cell if "/" not in cell and try_prefix(cell) else ""

    def _holds_lengths(self, column: int) -> bool:
        title, cell = self._titles[column], self._first[column]
        if _is_mask(cell) or (cell.startswith("/") and _LENGTH.fullmatch(cell)):
            return True
        if title:
            is_number = bool(_LENGTH.fullmatch(cell))
            if _SURE_LENGTH_TITLE.search(title):  # so a cell that is no length is an error
                return True
            if _LENGTH_TITLE.search(title):
                return is_number or not cell or cell == "0.0.0.0"
            return is_number and title in ("prefix", "cidr", "subnet")
        address, has_name = self._address_before(column), sum(map(bool, self._first)) > 2
        return bool(address) and has_name and _is_length_of(address, cell)

    def _holds_last_addresses(self, column: int) -> bool:
        title, cell = self._titles[column], self._first[column]
        if title:
            is_address = is_like_address(cell) or (not cell and bool(PREFIX_TITLE.search(title)))
            has_first = any(map(is_like_address, self._first[:column] + self._first[column + 1 :]))
            return bool(_LAST_TITLE.search(title)) and is_address and has_first
        return _is_range(self._address_before(column), cell) and sum(map(bool, self._first)) > 2

    def _find_prefixes(self, taken: set[int]) -> list[int]:
        titles, first = self._titles, self._first
        free = [n for n in range(len(first)) if n not in taken]
        addresses = [n for n in free if is_like_address(first[n])]
        found = [n for n in addresses if "/" in first[n]] or addresses
        titled = [n for n in free if PREFIX_TITLE.search(titles[n])]
        # A column that is empty in this row may be the other family's.
        prefixes = [n for n in titled if n in addresses or re.search("v[46]", titles[n])]
        return prefixes if set(prefixes) & set(found) else found[: None if any(titles) else 1]
