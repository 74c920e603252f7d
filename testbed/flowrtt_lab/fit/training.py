"""Fitting the weights to examples, by AdamW."""

import logging

import numpy as np
from autograd import value_and_grad
from numpy.typing import NDArray

from flowrtt._native import lib
from flowrtt.one_way.tracker.slots import ALL_SLOTS, EVIDENCE
from flowrtt_lab.fit.examples import Examples
from flowrtt_lab.fit.network import Batch, Singles, initial_weights, loss

log = logging.getLogger("flowrtt.lab")

_BATCH = 192
_STEP, _WARM_UP_STEPS, _DECAY = 4e-3, 100, 0.15
_MOMENTUM, _SQUARES_MOMENTUM = 0.9, 0.99
# Each kind of evidence is hidden now and then, so that the network leans on none alone.
_HIDDEN = 0.04
_FEATURE_NOISE, _OWN_NOISE = 0.08, 0.02


def _allowed(
    filled: NDArray[np.uint64], slots: int, dice: np.random.Generator
) -> NDArray[np.uint64]:
    allowed = np.full(len(filled), slots, np.uint64)
    for evidence in EVIDENCE.values():
        allowed[dice.random(len(filled)) < _HIDDEN] &= np.uint64(ALL_SLOTS & ~evidence)
    return np.where(filled & allowed, allowed, np.uint64(slots))


def train(
    examples: Examples, chosen: NDArray[np.uint32], steps: int, seed: int, slots: int = ALL_SLOTS
) -> dict[str, Singles]:
    """On the chosen examples, with the candidates of those slots."""
    dice = np.random.default_rng(seed)
    filled = examples.readings["filled"].copy()
    chosen = chosen[filled[chosen] & np.uint64(slots) > 0]
    weights = initial_weights(dice)
    means, squares = ({name: 0 * array for name, array in weights.items()} for _ in range(2))
    losses = []
    for step in range(1, steps + 1):
        picked = dice.choice(chosen, _BATCH)
        batch = Batch.of(examples, picked, _allowed(filled[picked], slots, dice))
        # Or it would know a recording by its rate, and learn that one's RTT by heart.
        batch.features += _FEATURE_NOISE * dice.standard_normal(batch.features.shape, np.float32)
        own = batch.inputs[:, : lib.OWN_FEATURES]
        own += batch.repeated(
            _OWN_NOISE * dice.standard_normal((_BATCH, lib.OWN_FEATURES), np.float32)
        )
        value, gradients = value_and_grad(loss)(weights, batch)
        rate = _STEP * min(1, step / _WARM_UP_STEPS) * (1 - step / steps)
        for name, gradient in gradients.items():
            means[name] += (1 - _MOMENTUM) * (gradient - means[name])
            squares[name] += (1 - _SQUARES_MOMENTUM) * (gradient**2 - squares[name])
            size = np.sqrt(squares[name] / (1 - _SQUARES_MOMENTUM**step)) + 1e-8
            weights[name] -= rate * (
                means[name] / size + _DECAY * weights[name] * (gradient.ndim > 1)
            )
        losses.append(value)
        if step % max(1, steps // 5) == 0:
            log.info("step %d of %d: loss %.3f", step, steps, np.mean(losses))
            losses.clear()
    return weights
