"""`flowrtt-lab fit`: records a corpus, and fits the tracker's weights to it."""

import argparse
import logging
import random
from importlib.util import find_spec
from itertools import repeat
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from flowrtt._native import ffi, lib
from flowrtt.errors import FlowrttError
from flowrtt.one_way.tracker import model, weights_file
from flowrtt.one_way.tracker.decision import worth
from flowrtt.one_way.tracker.slots import ALL_SLOTS
from flowrtt_lab.accuracy.everyday import HARSH_KINDS, KINDS, ROUTE_KINDS, everyday_scenarios
from flowrtt_lab.accuracy.paths import random_scenarios
from flowrtt_lab.accuracy.quic import QUIC_KINDS
from flowrtt_lab.corpus import record_missing
from flowrtt_lab.fit.examples import Examples, examples_of
from flowrtt_lab.jobs import make_folder, worker_pool
from flowrtt_lab.scenario import Scenario

log = logging.getLogger("flowrtt.lab")

_HELD_OUT_ONE_IN = 7  # recordings. It shares no factor with the number of kinds of scenario.
_QUIC_PERCENT = 24
PROTOCOLS = "tcp", "quic"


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
    packed, labels = bytearray(), []
    with worker_pool() as pool:
        for examples in pool.map(examples_of, recordings, range(len(recordings)), repeat(protocol)):
            packed += examples.packed
            labels.append(examples.labels)
    return Examples(packed, np.concatenate(labels))


def _print_shares(fitted: model.Model, examples: Examples, chosen: NDArray[np.uint32]) -> None:
    """By the code that ships."""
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


def fit(examples: Examples, steps: int, seed: int, slots: int = ALL_SLOTS) -> model.Arrays:
    from flowrtt_lab.fit.training import train

    is_held_out = examples.labels["recording"] % _HELD_OUT_ONE_IN == 0
    held_out, trained_on = (
        np.flatnonzero(x).astype(np.uint32) for x in (is_held_out, ~is_held_out)
    )
    if not (len(held_out) and len(trained_on)):
        raise FlowrttError("there is too little to fit to; give two or more longer recordings")
    seeds = range(seed * lib.NETWORKS, (seed + 1) * lib.NETWORKS)
    networks = [train(examples, trained_on, steps, one, slots) for one in seeds]
    arrays = {name: np.stack([network[name] for network in networks]) for name in model.SHAPES}
    _print_shares(model.Model(arrays, slots), examples, held_out)
    return arrays


def main(arguments: argparse.Namespace) -> None:
    if not find_spec("autograd"):
        raise FlowrttError("fitting needs autograd; install it with: pip install autograd")
    if not (
        5 <= arguments.count <= 10_000 and 1 <= arguments.steps <= 10**7 and arguments.seed >= 0
    ):
        raise FlowrttError(
            "give from 5 to 10,000 scenarios, 1 to 10 million steps, and a seed of 0 or more"
        )
    weights = arguments.weights or arguments.output / "weights.npz"
    make_folder(weights.parent)
    folder = arguments.recordings or arguments.output / f"seed-{arguments.seed}"
    if not arguments.recordings:
        record_missing(corpus(arguments.seed, arguments.count), folder)
    recordings = [path.with_suffix("") for path in sorted(folder.glob("*.json"))]
    if not recordings:
        raise FlowrttError(f"{folder} has no recordings; make some with `flowrtt-lab record`")
    arrays: dict[str, model.Arrays] = {}
    for protocol in PROTOCOLS:
        if arguments.only in (None, protocol):
            examples = gather(recordings, protocol)
            log.info(
                "%d recordings gave %d %s readings", len(recordings), len(examples.labels), protocol
            )
            arrays[protocol] = fit(examples, arguments.steps, arguments.seed)
        else:
            arrays[protocol] = weights_file.load_arrays(protocol)
    try:
        weights_file.save(weights, arrays)
    except OSError as error:
        raise FlowrttError(
            f"cannot write {weights}: {error.strerror}; choose another --weights"
        ) from None
    log.info("wrote %s", weights)
