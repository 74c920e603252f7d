"""`flowrtt-lab rates`: made-up recordings of radio links. They are fitted to no real network."""

import math
from collections.abc import Iterator
from itertools import count, islice
from random import Random
from statistics import fmean

from flowrtt.errors import FlowrttError
from flowrtt_lab.rate_file import SAMPLE_S

_STALL_EVERY_S, _STALL_S = 15, (0.1, 0.4)
_HANDOVER_EVERY_S, _HANDOVER_S = 15, 0.05


def _drift(random: Random, spread: float, memory_s: float) -> Iterator[float]:
    """Factors around 1, whose logarithm has that deviation and forgets its past in that time."""
    kept, level = math.exp(-SAMPLE_S / memory_s), 0.0
    while True:
        level = kept * level + spread * math.sqrt(1 - kept**2) * random.gauss()
        yield math.exp(level)


def _cellular(random: Random) -> Iterator[float]:
    """The cell's load drifts, the signal fades quickly, and now and then the link stalls."""
    for load, fading in zip(_drift(random, 0.5, 4), _drift(random, 0.25, 0.15), strict=True):
        if random.random() < SAMPLE_S / _STALL_EVERY_S:
            yield from [0] * round(random.uniform(*_STALL_S) / SAMPLE_S)
        yield load * fading


def _satellite(random: Random) -> Iterator[float]:
    """Each satellite gives a rate of its own, and the handover to the next is a short stall."""
    ripple, stalled = _drift(random, 0.08, 0.3), round(_HANDOVER_S / SAMPLE_S)
    for _ in count():
        level = random.uniform(0.6, 1.4)
        for factor in islice(ripple, round(_HANDOVER_EVERY_S / SAMPLE_S) - stalled):
            yield level * factor
        yield from [0] * stalled


def generate(kind: str, mbps: float, seconds: int, seed: int) -> list[str]:
    """The lines of a rate file with that mean. The first is the command that makes it."""
    if not (0.1 <= mbps <= 10_000 and 1 <= seconds <= 3600):
        raise FlowrttError("give from 0.1 to 10000 Mb/s, and from 1 to 3600 seconds")
    model = {"cellular": _cellular, "satellite": _satellite}[kind]
    factors = list(islice(model(Random(seed)), round(seconds / SAMPLE_S)))
    scale = mbps / fmean(factors)
    command = f"# flowrtt-lab rates {kind} --mbps {mbps:g} --seconds {seconds} --seed {seed}"
    return [command, *(f"{scale * factor:.2f}" for factor in factors)]
