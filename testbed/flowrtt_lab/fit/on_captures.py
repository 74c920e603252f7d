"""The second stage of fitting: the TCP networks go on to learn from real captures, and the same
captures decide when the tracker answers and when it may claim to be sure.
"""

import logging
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowrtt._native import ffi
from flowrtt.errors import FlowrttError
from flowrtt.one_way.tracker.decision import CONFIDENT, worth
from flowrtt.one_way.tracker.model import Arrays, Model, Thresholds
from flowrtt.one_way.tracker.weights_file import Fitted
from flowrtt_lab.captures import NO_TRANSFERS, source_of
from flowrtt_lab.captures.reference import Spread
from flowrtt_lab.captures.views import for_each_capture
from flowrtt_lab.fit.examples import Examples, joined
from flowrtt_lab.fit.from_captures import examples_in
from flowrtt_lab.fit.training import train_all

log = logging.getLogger("flowrtt.lab")

STEPS = 1500
# The result lies this share of the way from the old weights to the trained ones. The whole way is
# no better on other sources, and forgets kinds of traffic that the examples lack.
_KEPT_CHANGE = np.float32(0.7)
_FOLDS = 3  # each connection is judged by networks that have learnt only from the other folds
_FEWEST_CONNECTIONS = 30  # with fewer, the thresholds would be a matter of luck
_MOST_WRONG, _MOST_WRONG_WHEN_SURE = 1 / 8, 0.01  # of all answers, and of the confident ones
_LEAST_WORTH = 0  # however easy the captures are, since other traffic will pass too
_STEP = 0.01  # of the search for each threshold


class _Outcomes(NamedTuple):
    """For each example, what the networks believed and how that turned out."""

    worth: NDArray[np.float64]
    chance: NDArray[np.float64]
    is_close: NDArray[np.float64]
    is_wrong: NDArray[np.float64]


class Captures(NamedTuple):
    examples: Examples
    sources: NDArray[np.str_]  # of each example


def gather(place: Path) -> Captures:
    """A source weighs as the square root of its size, since its captures have much in common."""
    parts = for_each_capture(place, examples_in)
    sizes = Counter[str]()
    for path, part in parts.items():
        sizes[source_of(path)] += part.labels["weight"].sum()
    for path, part in parts.items():
        part.labels["weight"] /= max(1, sizes[source_of(path)]) ** 0.5
    examples = joined(parts.values())
    count = len(np.unique(examples.labels["recording"]))
    if not count:
        raise FlowrttError(NO_TRANSFERS.format(place))
    if count < _FEWEST_CONNECTIONS:
        raise FlowrttError(
            f"{place} has only {count} connections to learn from; capture for longer, until there "
            f"are at least {_FEWEST_CONNECTIONS}"
        )
    log.info(
        "%d captures gave %d readings of %d connections", len(parts), len(examples.labels), count
    )
    counts = [len(part.labels) for part in parts.values()]
    return Captures(examples, np.repeat([source_of(path) for path in parts], counts))


def _tuned(
    examples: Examples, pools: list[NDArray[np.uint32]], steps: int, seed: int, start: Arrays
) -> Arrays:
    trained = train_all(examples, pools, steps, seed, start)
    return {name: old + _KEPT_CHANGE * (trained[name] - old) for name, old in start.items()}


def _judged(arrays: Arrays, examples: Examples, chosen: NDArray[np.uint32]) -> NDArray[np.float64]:
    """A row of _Outcomes for each chosen example."""
    networks, readings = Model(arrays), ffi.from_buffer("struct reading[]", examples.packed)
    rows = []
    for n in chosen.tolist():
        found = networks.judge(ffi.addressof(readings[n]))
        spread, rtt_ms = Spread(*examples.labels["spread"][n].tolist()), 1000 * found.rtt
        rows.append(
            (worth(found), found.within_10, spread.is_close(rtt_ms), spread.is_wrong(rtt_ms))
        )
    return np.array(rows, np.float64).reshape(-1, len(_Outcomes._fields))


def _lowest(values: NDArray[np.float64], start: float, excess: NDArray[np.float64]) -> float:
    """The lowest threshold from which on the answers' excess of errors is used up."""
    steps = np.arange(start, 1, _STEP).tolist()
    return round(next((low for low in steps if excess[values >= low].sum() <= 0), 1.0), 2)


def _thresholds(
    familiar: _Outcomes, foreign: _Outcomes, weights: NDArray[np.float32]
) -> Thresholds:
    """A high confidence has to hold on other networks too, so the `foreign` outcomes set it."""
    return Thresholds(
        least_worth=_lowest(
            familiar.worth, _LEAST_WORTH, weights * (familiar.is_wrong - _MOST_WRONG)
        ),
        sure_from=_lowest(
            foreign.chance, CONFIDENT, weights * (foreign.is_wrong - _MOST_WRONG_WHEN_SURE)
        ),
    )


def _folds_by_source(
    sources: NDArray[np.str_], weights: NDArray[np.float32]
) -> NDArray[np.intp] | None:
    """Each source goes whole into the lightest fold. None if there are too few sources."""
    names, numbers = np.unique(sources, return_inverse=True)
    sizes, loads, folds = (
        np.bincount(numbers, weights),
        np.zeros(_FOLDS),
        np.zeros(len(names), np.intp),
    )
    for source in np.argsort(-sizes):
        folds[source] = loads.argmin()
        loads[folds[source]] += sizes[source]
    return folds[numbers] if loads.all() else None


def _print_shares(name: str, outcomes: _Outcomes, least_worth: float, labels: np.ndarray) -> None:
    is_answered, cells = outcomes.worth >= least_worth, []
    for view in np.unique(labels["view"]):
        weights = labels["weight"] * (labels["view"] == view)
        close, wrong = (
            np.average(is_so * is_answered, weights=weights)
            for is_so in (outcomes.is_close, outcomes.is_wrong)
        )
        cells.append(f"{view} {100 * close:.1f}/{100 * wrong:.1f}")
    print(f"  {name:<7}", "  ".join(cells))


def fit(
    captures: Captures, testbed: Examples | None, start: Fitted, steps: int, seed: int
) -> Fitted:
    """With `testbed`, half of each batch is from there, so that the networks do not forget it."""
    labels = captures.examples.labels
    examples, count = joined([captures.examples, *filter(None, [testbed])]), len(labels)
    own = np.arange(count, dtype=np.uint32)
    others = [np.arange(count, len(examples.labels), dtype=np.uint32)] if testbed else []
    for pool in (own, *others):
        examples.labels["weight"][pool] /= examples.labels["weight"][pool].mean()

    def held_out(folds: NDArray[np.intp], what: str) -> _Outcomes:
        rows = np.empty((count, len(_Outcomes._fields)))
        for fold in range(_FOLDS):
            log.info("fitting without part %d of %d of the %s", fold + 1, _FOLDS, what)
            arrays = _tuned(examples, [own[folds != fold], *others], steps, seed, start.arrays)
            rows[folds == fold] = _judged(arrays, examples, own[folds == fold])
        return _Outcomes(*rows.T)

    familiar = held_out(labels["recording"] % _FOLDS, "connections")
    by_source = _folds_by_source(captures.sources, labels["weight"])
    foreign = familiar if by_source is None else held_out(by_source, "sources")
    thresholds = _thresholds(familiar, foreign, labels["weight"])
    print("Percent of the captures' seconds close / wrong, each judged without learning from it")
    before = _Outcomes(*_judged(start.arrays, examples, own).T)
    _print_shares("before", before, start.thresholds.least_worth, labels)
    _print_shares("after", familiar, thresholds.least_worth, labels)
    if by_source is not None:
        _print_shares("after, without its whole source", foreign, thresholds.least_worth, labels)
    log.info("fitting to all the captures")
    return Fitted(_tuned(examples, [own, *others], steps, seed, start.arrays), thresholds)
