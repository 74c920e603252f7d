"""Passive round-trip time for every TCP flow.

The names in `__all__` are the public interface. Everything else may change.
"""

from flowrtt.errors import FlowrttError
from flowrtt.records import Flow, Stats, Summary

__all__ = ["Flow", "FlowrttError", "Stats", "Summary"]
