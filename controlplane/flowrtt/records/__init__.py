"""What flowrtt reports. docs/records.md explains each field. An unknown value is None."""

from flowrtt.records.base import endpoint
from flowrtt.records.schema import Diagnosis, Flow, Group, Summary, Totals
from flowrtt.records.status import (
    Histogram,
    Link,
    Period,
    Periodogram,
    PolicyStatus,
    Repairs,
    RttHistogram,
    Stats,
    SubnetDiagnosis,
    Update,
)

__all__ = [
    "Diagnosis",
    "Flow",
    "Group",
    "Histogram",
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
    "endpoint",
]
