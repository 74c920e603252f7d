"""The tracker's network as a function that can be differentiated. network.c is what ships."""

from dataclasses import dataclass
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.extend import defvjp, primitive
from autograd.tracer import getval
from numpy.typing import NDArray

from flowrtt._native import ffi, lib
from flowrtt.one_way.tracker.model import SHAPES, Arrays
from flowrtt_lab.fit.examples import Examples

Singles = NDArray[np.float32]
_LARGEST_SHIFT = np.float32(lib.LARGEST_SHIFT_PERMILLE / 1000)
_LEAST_SPREAD = np.float32(lib.LEAST_SPREAD_PERMILLE / 1000)
# The testbed knows its RTT. A real capture's reference is itself uncertain and now and then far
# off,
# so any RTT near its median or mean is taken to fit it. Each pair is for the testbed and for
# captures: that margin in the RTT's logarithm, and a least density, so that no example dominates.
_MARGINS, _OUTLIERS = np.array([0.01, 0.08], np.float32), np.array([1e-4, 2e-2], np.float32)


@dataclass
class Batch:
    """The first three have a row for each candidate, and the rest one for each reading."""

    inputs: Singles
    log_rtts: Singles
    owners: NDArray[np.uint32]
    starts: NDArray[np.intp]
    features: Singles
    lowest: Singles  # logarithms of the RTTs that fit
    highest: Singles
    outliers: Singles
    weights: Singles

    @classmethod
    def of(
        cls, examples: Examples, chosen: NDArray[np.uint32], allowed: NDArray[np.uint64]
    ) -> "Batch":
        """Each chosen reading must have a candidate among its allowed slots."""
        filled = (examples.readings["filled"][chosen] & allowed).view(np.uint8)
        rows = int(np.unpackbits(filled).sum())
        inputs = np.empty((rows, lib.NETWORK_INPUTS), np.float32)
        log_rtts, owners = np.empty(rows, np.float32), np.empty(rows, np.uint32)
        lib.list_inputs(
            ffi.from_buffer("struct reading[]", examples.packed),
            ffi.from_buffer("uint32_t[]", chosen),
            ffi.from_buffer("uint64_t[]", allowed),
            len(chosen),
            ffi.from_buffer("float[]", inputs),
            ffi.from_buffer("float[]", log_rtts),
            ffi.from_buffer("uint32_t[]", owners),
        )
        starts, labels = np.searchsorted(owners, np.arange(len(chosen))), examples.labels[chosen]
        features = examples.readings["features"][chosen]
        typical_s = labels["spread"][:, :2] / 1000  # the median and the mean
        kinds = (typical_s[:, 0] > 0).astype(int)
        logs = np.log(np.where(kinds[:, None], typical_s, np.exp(labels["log_rtt"])[:, None]))
        truth = logs.min(1) - _MARGINS[kinds], logs.max(1) + _MARGINS[kinds], _OUTLIERS[kinds]
        return cls(inputs, log_rtts, owners, starts, features, *truth, labels["weight"])

    def sums(self, rows: Any) -> Any:
        """Over each reading's candidates."""
        return _sums(rows, self)

    def repeated(self, values: Any) -> Any:
        """Each reading's value, for each of its candidates."""
        return _repeated(values, self)


_sums = primitive(lambda rows, batch: np.add.reduceat(rows, batch.starts))
_repeated = primitive(lambda values, batch: values.take(batch.owners, axis=0))
_rectified = primitive(lambda values: np.maximum(values, 0))
_logistic = primitive(lambda values: (1 + np.tanh(values / 2)) / 2)
defvjp(_logistic, lambda result, _: lambda gradient: gradient * result * (1 - result))
defvjp(_sums, lambda _, __, batch: batch.repeated)
defvjp(_repeated, lambda _, __, batch: batch.sums)
defvjp(_rectified, lambda result, _: lambda gradient: gradient * (result > 0))


def initial_weights(dice: np.random.Generator) -> dict[str, Singles]:
    """Random, but such that every candidate starts as it is, with a spread of about 15%."""
    scales = {"inputs": 0.15, "flow": 0.1, "own": 0.15, "pooled": 0.1, "outputs": 0.01}
    weights = {name: dice.normal(0, scales.get(name, 0), shape) for name, shape in SHAPES.items()}
    weights["output_bias"][2] = np.log(0.15)
    return {name: array.astype(np.float32) for name, array in weights.items()}


def mixture(weights: Arrays, batch: Batch) -> tuple[Any, Any, Any]:
    """Each candidate's share, centre and spread."""
    shared = anp.dot(batch.features, weights["flow"]) + weights["first_bias"]
    first = _rectified(anp.dot(batch.inputs, weights["inputs"]) + batch.repeated(shared))
    counts = np.diff(batch.starts, append=len(batch.owners)).astype(np.float32)[:, None]
    pooled = anp.dot(batch.sums(first) / counts, weights["pooled"]) + weights["second_bias"]
    second = _rectified(anp.dot(first, weights["own"]) + batch.repeated(pooled))
    outputs = anp.dot(second, weights["outputs"]) + weights["output_bias"]
    weight, shift, spread = (anp.dot(outputs, unit) for unit in np.eye(3, dtype=np.float32))
    odds = anp.exp(weight - batch.repeated(np.maximum.reduceat(getval(weight), batch.starts)))
    return (
        odds / batch.repeated(batch.sums(odds)),
        batch.log_rtts + _LARGEST_SHIFT * shift / (1 + anp.abs(shift)),
        _LEAST_SPREAD + anp.exp(2 - _rectified(2 - spread)),
    )


def loss(weights: Arrays, batch: Batch) -> Any:
    """The negative log-likelihood of the true RTTs."""
    shares, centres, spreads = mixture(weights, batch)
    below, up_to = (
        _logistic((batch.repeated(edge) - centres) / spreads)
        for edge in (batch.lowest, batch.highest)
    )
    density = batch.sums(shares * (up_to - below)) / (batch.highest - batch.lowest)
    return -anp.sum(batch.weights * anp.log(density + batch.outliers)) / batch.weights.sum()
