"""Estimators of a flow's RTT from one direction. Each is imported when first used."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from flowrtt.one_way.estimator import Estimator

_BY_METHOD = {
    "auto": ("tracker.tracker", "Tracker"),
    "lomb": ("published.lomb", "LombEstimator"),
    "clustering": ("published.clustering", "RealTimeClustering"),
    "clustering-batch": ("published.clustering", "BatchClustering"),
    "frequency": ("published.frequency", "FrequencyEstimator"),
}


def new_estimator(method: str) -> "Estimator":
    module, name = _BY_METHOD[method]
    estimator: Estimator = getattr(import_module(f"{__name__}.{module}"), name)()
    return estimator
