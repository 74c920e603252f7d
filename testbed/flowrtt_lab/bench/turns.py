"""Measuring contenders in turn."""

from collections.abc import Callable, Mapping
from math import sqrt
from statistics import fmean, median, stdev

Contenders = Mapping[str, Callable[[], float] | None]  # None for a peer that is missing


def take_turns(contenders: Contenders, rounds: int) -> dict[str, float]:
    """Each one's median."""
    present = {name: measure for name, measure in contenders.items() if measure}
    results = [[measure() for measure in present.values()] for _ in range(rounds)]
    return dict(zip(present, map(median, zip(*results, strict=True)), strict=True))


def compare(contenders: Contenders, rounds: int, unit: str, peer: str) -> dict[str, float]:
    """Prints each one's median, and its ratio to the peer's."""
    medians = take_turns(contenders, rounds)
    for name in contenders:
        if name not in medians:
            print(f"  {name:<42} missing")
            continue
        ratio = ""
        if peer in medians and name != peer:
            ratio = f"{medians[name] / medians[peer]:9.3g} x {peer}"
        print(f"  {name:<42}{medians[name]:10.2f} {unit}{ratio}", flush=True)
    return medians


def paired_ratio(
    ours: Callable[[], float], theirs: Callable[[], float], rounds: int
) -> tuple[float, float]:
    """The mean of the rounds' ratios, and its standard error. The two go first in turn, so that a
    drift in the machine's speed favours neither.
    """
    ratios = []
    for number in range(rounds):
        results = {measure: measure() for measure in (ours, theirs)[:: -1 if number % 2 else 1]}
        ratios.append(results[ours] / results[theirs])
    return fmean(ratios), stdev(ratios) / sqrt(rounds)
