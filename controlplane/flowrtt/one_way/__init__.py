"""A flow's RTT from one direction: which flows get an estimator, and the estimators."""

from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from flowrtt.methods import METHODS

if TYPE_CHECKING:
    from flowrtt.one_way.estimator import Estimator
    from flowrtt.settings import Settings


def new_estimator(method: str) -> "Estimator":
    """Imports it only now: most need NumPy or weights, and many captures need none."""
    module, name = f"{__name__}.{METHODS[method].estimator}".rsplit(".", 1)
    estimator: Estimator = getattr(import_module(module), name)()
    return estimator


def estimator_factory(settings: "Settings", is_live: bool) -> Callable[[int], "Estimator"]:
    """A function that makes the estimator for a flow's id."""
    method = settings.method
    if not (isinstance(method, str) and method in METHODS):
        from flowrtt.one_way.custom.method import CustomMethod

        return CustomMethod(method, is_live).new_estimator
    if settings.weights:
        from flowrtt.one_way.tracker.tracker import Tracker
        from flowrtt.one_way.tracker.weights_file import load_models

        models = load_models(Path(settings.weights))
        return lambda _: Tracker(models.__getitem__)
    if is_live and METHODS[method].estimator:
        new_estimator(method).prepare()
    return lambda _: new_estimator(method)
