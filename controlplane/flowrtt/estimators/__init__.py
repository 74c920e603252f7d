"""Estimators of a flow's RTT from one direction. Each is imported when first used."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from flowrtt.estimators.base import Estimator


def new_estimator(method: str, handshake_rtt: float | None) -> "Estimator":
    from flowrtt.estimators.lomb import LombEstimator

    return LombEstimator()
