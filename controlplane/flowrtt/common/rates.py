"""A link's or a plan's rate, as people write it."""

import re
from math import inf

from flowrtt.errors import FlowrttError

SLOWEST_BPS, FASTEST_BPS = 1e4, 4e11
_LEAST_AUTO_BPS = 2e5  # about what a call and the ACKs of a download need
_RATE = re.compile(r"(\d+\.?\d*(?:e\+?\d+)?) ?([kmg]?)(?:bits?(?:/s)?|b/s|bps|b)?", re.IGNORECASE)
_LARGEST_WITHOUT_UNIT = 100_000  # up to this, a bare number may well mean kb/s or Mb/s


def parse_range(text: str, name: str) -> tuple[float, float]:
    """The least and the most that `auto`, a range such as `5M-80M`, or a single rate allows."""
    if text.strip().lower() == "auto":
        return _LEAST_AUTO_BPS, inf
    low, *high = re.split(r"(?<=[^\s.]) ?(?:-|\u2013|\.\.|to) ?", text, maxsplit=1)
    if (
        high
        and low[-1].isdecimal()
        and not float(low if _RATE.fullmatch(low) else 0) > _LARGEST_WITHOUT_UNIT
    ):
        low += high[0].lstrip("0123456789. ")  # as in 5-80M
    try:
        rates = parse_rate(low, name), parse_rate(high[0] if high else low, name)
    except FlowrttError as error:
        raise FlowrttError(f"{error}; or write auto, or a range such as 5M-80M") from None
    if rates[0] > rates[1]:
        raise FlowrttError(f"{name} is {text!r}; write the lower rate first")
    return rates


def parse_rate(text: str, name: str = "link-rate") -> float:
    """In bits per second. `name` is what an error calls the rate."""
    match = _RATE.fullmatch(text.strip())
    rate = float(match[1]) * 1000 ** " kmg".index(match[2].lower() or " ") if match else 0
    is_bytes = "B" in text and "BIT" not in text.upper()
    if not SLOWEST_BPS <= rate <= FASTEST_BPS or is_bytes:
        raise FlowrttError(f"{name} is {text!r}; give bits per second from 10k to 400G, as in 30M")
    if rate <= _LARGEST_WITHOUT_UNIT and not text.strip()[-1].isalpha():
        number = text.strip()
        raise FlowrttError(
            f"{name} is {text!r}, which has no unit; write {number}k or {number}M, "
            f"or {number}bit if you mean that"
        )
    return rate
