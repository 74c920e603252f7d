"""Measuring contenders in turn."""

from collections.abc import Callable, Mapping
from statistics import median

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
