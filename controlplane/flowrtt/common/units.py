"""Numbers for people to read. An unknown one is a dash."""

_PREFIXES = "kMGTPE"


def milliseconds(value: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:.3f}" if value < 1 else f"{value:.1f}"


def scaled(value: float | None) -> str:
    """Such as 950, 1.2k or 30.0M."""
    if value is None:
        return "-"
    power = 0
    while value >= 999.95 and power < len(_PREFIXES):
        value, power = value / 1000, power + 1
    return f"{value:.1f}{_PREFIXES[power - 1]}" if power else f"{value:.0f}"
