"""The first stage of fitting: new networks learn from recordings of the testbed."""

import random
from itertools import repeat
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from flowrtt._native import ffi
from flowrtt.errors import FlowrttError
from flowrtt.one_way.tracker import model
from flowrtt.one_way.tracker.decision import worth
from flowrtt_lab.accuracy.everyday import HARSH_KINDS, KINDS, ROUTE_KINDS, everyday_scenarios
from flowrtt_lab.accuracy.paths import random_scenarios
from flowrtt_lab.accuracy.quic import QUIC_KINDS
from flowrtt_lab.fit.examples import Examples, examples_of, joined
from flowrtt_lab.jobs import worker_pool
from flowrtt_lab.scenario import Scenario

STEPS = 20_000
# Until captures have set them. QUIC's networks see only two stacks, so they get a margin.
THRESHOLDS = {"tcp": model.Thresholds(), "quic": model.Thresholds(least_worth=0.15)}
_HELD_OUT_ONE_IN = 7  # recordings. It shares no factor with the number of kinds of scenario.
_QUIC_PERCENT = 24


def corpus(seed: int, count: int) -> dict[str, Scenario]:
    """`count` are of TCP. No seed gives a scenario that `flowrtt-lab accuracy` has."""
    name = f"fit/{seed}"
    scenarios: dict[str, Scenario] = {}
    for suffix, kinds, percent in (
        ("", KINDS, 36),
        ("/harsh", HARSH_KINDS, 36),
        ("/routes", ROUTE_KINDS, 10),
    ):
        scenarios |= everyday_scenarios(name + suffix, count * percent // 100, kinds)
    scenarios |= random_scenarios(name, count - len(scenarios), ends_fast=False)
    mixed = list(scenarios.items())
    random.Random(seed).shuffle(mixed)  # so that heavy and light ones run side by side
    return dict(mixed) | everyday_scenarios(
        name + "/quic", count * _QUIC_PERCENT // 100, QUIC_KINDS
    )


def gather(recordings: list[Path], protocol: str = "tcp") -> Examples:
    with worker_pool() as pool:
        return joined(pool.map(examples_of, recordings, range(len(recordings)), repeat(protocol)))


def _print_shares(fitted: model.Model, examples: Examples, chosen: NDArray[np.uint32]) -> None:
    """The networks are run by the C that ships, and not by the code that trained them."""
    readings, labels = ffi.from_buffer("struct reading[]", examples.packed), examples.labels[chosen]
    found = (fitted.judge(ffi.addressof(readings[int(n)])) for n in chosen)
    rtts = np.array([f.rtt if worth(f) >= 0 else np.nan for f in found])
    errors = np.abs(rtts / np.exp(labels["log_rtt"]) - 1)
    print("Percent of held-out seconds within 10% / within 20% / more than 20% off")
    for view in np.unique(labels["view"]):
        weights = labels["weight"] * (labels["view"] == view)
        kinds = errors <= 0.1, errors <= 0.2, errors > 0.2
        shares = (100 * np.average(is_so, weights=weights) for is_so in kinds)
        print(f"  {view:<9}", "/".join(f"{share:.1f}" for share in shares))


def fit(examples: Examples, steps: int, seed: int) -> model.Arrays:
    from flowrtt_lab.fit.training import train_all

    is_held_out = examples.labels["recording"] % _HELD_OUT_ONE_IN == 0
    held_out, trained_on = (
        np.flatnonzero(x).astype(np.uint32) for x in (is_held_out, ~is_held_out)
    )
    if not (len(held_out) and len(trained_on)):
        raise FlowrttError("there is too little to fit to; give two or more longer recordings")
    arrays = train_all(examples, [trained_on], steps, seed)
    _print_shares(model.Model(arrays), examples, held_out)
    return arrays
