"""Passive round-trip time for every TCP flow.

The names in `__all__` here and in `flowrtt.policy` are the public interface.
 Everything else may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from flowrtt.errors import FlowrttError
from flowrtt.records import (
    Diagnosis,
    Flow,
    Histogram,
    Periodogram,
    PolicyStatus,
    Repairs,
    RttHistogram,
    Stats,
    SubnetDiagnosis,
    Summary,
    Update,
)

if TYPE_CHECKING:
    from flowrtt.api.client import Client
    from flowrtt.capture import Capture, read

__all__ = [
    "Capture",
    "Client",
    "Diagnosis",
    "Flow",
    "FlowrttError",
    "Histogram",
    "Periodogram",
    "PolicyStatus",
    "Repairs",
    "RttHistogram",
    "Stats",
    "SubnetDiagnosis",
    "Summary",
    "Update",
    "read",
]

_IMPORTED_ON_USE = {"Client": "api.client", "Capture": "capture", "read": "capture"}


def __getattr__(name: str) -> object:
    if name not in _IMPORTED_ON_USE:
        raise AttributeError(f"module 'flowrtt' has no attribute {name!r}")
    return getattr(import_module(f"flowrtt.{_IMPORTED_ON_USE[name]}"), name)
