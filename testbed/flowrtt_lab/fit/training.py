"""Fitting the weights to examples, by AdamW."""

import logging
import os
from collections.abc import Callable, Sequence

import numpy as np
from autograd import value_and_grad
from numpy.typing import NDArray

from flowrtt._native import lib
from flowrtt.one_way.tracker.model import Arrays
from flowrtt.one_way.tracker.slots import ALL_SLOTS, EVIDENCE
from flowrtt_lab.fit.examples import Examples
from flowrtt_lab.fit.network import Batch, Singles, initial_weights, loss
from flowrtt_lab.jobs import worker_pool

log = logging.getLogger("flowrtt.lab")

_BATCH = 192
_STEP, _WARM_UP_STEPS, _DECAY = 4e-3, 100, 0.15
_FINE_STEP, _FINE_DECAY = 1.5e-3, 0.5
_MOMENTUM, _SQUARES_MOMENTUM = 0.9, 0.99
# Each kind of evidence is hidden now and then, so that the network leans on none alone.
_HIDDEN = 0.04
_FEATURE_NOISE, _OWN_NOISE = 0.08, 0.02


def _allowed(filled: NDArray[np.uint64], dice: np.random.Generator) -> NDArray[np.uint64]:
    allowed = np.full(len(filled), ALL_SLOTS, np.uint64)
    for evidence in EVIDENCE.values():
        allowed[dice.random(len(filled)) < _HIDDEN] &= np.uint64(ALL_SLOTS & ~evidence)
    return np.where(filled & allowed, allowed, np.uint64(ALL_SLOTS))


def train(
    examples: Examples,
    pools: Sequence[NDArray[np.uint32]],
    steps: int,
    seed: int,
    start: Arrays | None = None,
) -> dict[str, Singles]:
    """Each pool of examples gets an equal part of every batch. With `start`, it goes on from those
    weights, and keeps being drawn back toward them, so that a few examples do not undo them.
    """
    dice = np.random.default_rng(seed)
    filled = examples.readings["filled"].copy()
    weights = {name: array.copy() for name, array in (start or initial_weights(dice)).items()}
    origin = start or {name: 0 * array for name, array in weights.items()}
    step_size, decay = (_FINE_STEP, _FINE_DECAY) if start else (_STEP, _DECAY)
    means, squares = ({name: 0 * array for name, array in weights.items()} for _ in range(2))
    losses = []
    for step in range(1, steps + 1):
        picked = np.concatenate([dice.choice(pool, _BATCH // len(pools)) for pool in pools])
        batch = Batch.of(examples, picked, _allowed(filled[picked], dice))
        # Or it would know a recording by its rate, and learn that one's RTT by heart.
        batch.features += _FEATURE_NOISE * dice.standard_normal(batch.features.shape, np.float32)
        own = batch.inputs[:, : lib.OWN_FEATURES]
        own += batch.repeated(
            _OWN_NOISE * dice.standard_normal((_BATCH, lib.OWN_FEATURES), np.float32)
        )
        value, gradients = value_and_grad(loss)(weights, batch)
        rate = step_size * min(1, step / _WARM_UP_STEPS) * (1 - step / steps)
        for name, gradient in gradients.items():
            means[name] += (1 - _MOMENTUM) * (gradient - means[name])
            squares[name] += (1 - _SQUARES_MOMENTUM) * (gradient**2 - squares[name])
            size = np.sqrt(squares[name] / (1 - _SQUARES_MOMENTUM**step)) + 1e-8
            weights[name] -= rate * (
                means[name] / size + decay * (weights[name] - origin[name]) * (gradient.ndim > 1)
            )
        losses.append(value)
        if step % max(1, steps // 5) == 0:
            log.info("step %d of %d: loss %.3f", step, steps, np.mean(losses))
            losses.clear()
    return weights


_jobs: list[Callable[[int], dict[str, Singles]]] = []  # a worker's one job


def _run_job(number: int) -> dict[str, Singles]:
    return _jobs[0](number)


def train_all(
    examples: Examples,
    pools: Sequence[NDArray[np.uint32]],
    steps: int,
    seed: int,
    start: Arrays | None = None,
) -> Arrays:
    """All of a protocol's networks, each with a seed of its own."""

    def train_one(number: int) -> dict[str, Singles]:
        own_start = {name: array[number] for name, array in start.items()} if start else None
        return train(examples, pools, steps, seed * lib.NETWORKS + number, own_start)

    # The workers are forked, and so share the examples, which are too large to be sent to them.
    workers = min(lib.NETWORKS, len(os.sched_getaffinity(0)))
    with worker_pool(workers, lambda: _jobs.append(train_one)) as pool:
        networks = list(pool.map(_run_job, range(lib.NETWORKS)))
    return {name: np.stack([network[name] for network in networks]) for name in networks[0]}
