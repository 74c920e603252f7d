"""The forms that a rate can take in a scenario: a number, a list of steps, or a file."""

from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

from flowrtt.errors import FlowrttError
from flowrtt_lab.keys import are_steps, build, is_number
from flowrtt_lab.rate_file import FORMATS, read_rate_file
from flowrtt_lab.rates import MAX_MBPS, Rates

_LEAST_MEAN_MBPS = 0.01


@dataclass(frozen=True)
class _RateFile:
    file: str = ""
    format: str = ""  # Without one, the file's contents decide.


def _from_file(key: str, table: object, folder: Path) -> Rates:
    named = build(_RateFile, table, f"{key}.")
    if not named.file or "\0" in named.file:
        raise FlowrttError(f"{key} needs the name of a rate file")
    if named.format not in ("", *FORMATS):
        raise FlowrttError(f"{key}.format must be one of {', '.join(FORMATS)}")
    return read_rate_file(folder / named.file, named.format)


def _from_steps(key: str, pairs: Any) -> Rates:
    if not pairs or not are_steps(pairs) or any(mbps > MAX_MBPS for _, mbps in pairs):
        raise FlowrttError(
            f"{key} must be Mb/s up to {MAX_MBPS}, a list of [second, Mb/s], or a file's name"
        )
    if pairs[0][0] or any(later[0] <= earlier[0] for earlier, later in pairwise(pairs)):
        raise FlowrttError(
            f"the seconds of {key} must rise from 0; each says when its step begins, "
            "as in [[0, 40], [10, 20]]"
        )
    return Rates.stepping(*((second, mbps) for second, mbps in pairs))


def read_rate_key(key: str, value: object, seconds: float, folder: Path) -> Rates:
    """For a scenario of that length, whose file is in `folder`."""
    if isinstance(value, str | dict):
        rates = _from_file(key, {"file": value} if isinstance(value, str) else value, folder)
    else:
        rates = _from_steps(key, [[0, value]] if is_number(value) else value)
    if rates.mean_mbps(0, seconds) < _LEAST_MEAN_MBPS:
        raise FlowrttError(
            f"{key} carries next to nothing in the scenario's {seconds:g} s; "
            f"give it a mean of {_LEAST_MEAN_MBPS} Mb/s or more"
        )
    return rates
