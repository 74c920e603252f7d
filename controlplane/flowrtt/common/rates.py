"""A link's or a plan's rate, as people write it."""

import re

from flowrtt.errors import FlowrttError

SLOWEST_BPS, FASTEST_BPS = 1e4, 4e11
_RATE = re.compile(r"(\d+\.?\d*(?:e\d+)?) ?([kmg]?)(?:bits?(?:/s)?|b/s|bps|b)?", re.IGNORECASE)
_LARGEST_WITHOUT_UNIT = 100_000  # up to this, a bare number may well mean kb/s or Mb/s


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
