"""A policy's verdicts, in the data plane's units."""

import math

from flowrtt._native import lib
from flowrtt.policy import Verdict

LEAVE_ALONE = Verdict()
_LARGEST_WINDOW = 2**30  # TCP's window scaling allows no larger window (RFC 7323)


def packed_rate(rate_bps: float) -> int:
    """In sixteenths of a byte per millisecond."""
    return int(min(rate_bps * 16 / 8e3, 2**32 - 1))


def packed_window(verdict: Verdict) -> int:
    return math.ceil(min(verdict.window_bytes or 0, _LARGEST_WINDOW))


def write_verdict(target: "lib.Verdict", verdict: Verdict) -> None:
    target.min_rate = packed_rate(verdict.min_rate_bps)
    target.min_queue = round(min(verdict.min_queue_ms * 1000 / lib.QUEUE_UNIT_US, 2**16 - 1))
    target.probability = round(verdict.probability * lib.PROBABILITY_ONE)
    target.serial = (target.served + 1) % 256
    target.flags = (
        lib.VERDICT_SIGNAL * bool(verdict.signal)
        | lib.VERDICT_REPEAT * bool(verdict.repeat)
        | lib.VERDICT_DROP * bool(verdict.drop)
        | lib.VERDICT_CLASSIC * bool(verdict.classic)
    )
