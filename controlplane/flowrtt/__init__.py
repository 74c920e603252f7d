"""Passive round-trip time for every TCP and QUIC flow.

The names in `__all__` here and in `flowrtt.policy` are the public interface.
Everything else may change.
"""

from importlib import import_module

from flowrtt.errors import FlowrttError

TYPE_CHECKING = False  # as in typing, which is slow to import
if TYPE_CHECKING:
    from flowrtt.capture import Capture, read
    from flowrtt.estimator import Arrivals, Estimator
    from flowrtt.export.api.client import Client
    from flowrtt.export.columns import read_columns
    from flowrtt.history.files import History
    from flowrtt.records import (
        Diagnosis,
        Flow,
        Group,
        Histogram,
        Link,
        Period,
        Periodogram,
        PolicyStatus,
        Repairs,
        RttHistogram,
        Stats,
        SubnetDiagnosis,
        Summary,
        Totals,
        Update,
    )

__version__: str

__all__ = [
    "Arrivals",
    "Capture",
    "Client",
    "Diagnosis",
    "Estimator",
    "Flow",
    "FlowrttError",
    "Group",
    "Histogram",
    "History",
    "Link",
    "Period",
    "Periodogram",
    "PolicyStatus",
    "Repairs",
    "RttHistogram",
    "Stats",
    "SubnetDiagnosis",
    "Summary",
    "Totals",
    "Update",
    "read",
    "read_columns",
]

# Each is imported when first used, so that the command starts quickly.
_MODULES = {
    "Arrivals": "estimator",
    "Estimator": "estimator",
    "Client": "export.api.client",
    "Capture": "capture",
    "read": "capture",
    "read_columns": "export.columns",
    "History": "history.files",
}


def __getattr__(name: str) -> object:
    if name == "__version__":
        return import_module("importlib.metadata").version("flowrtt")
    if name not in __all__:
        raise AttributeError(f"module 'flowrtt' has no attribute {name!r}")
    if name == "Client":
        libraries = import_module("flowrtt.common.libraries")
        libraries.require("flowrtt.Client", *libraries.API_CLIENT)
    return getattr(import_module(f"flowrtt.{_MODULES.get(name, 'records')}"), name)
