"""The flows that a policy is shown, as columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

import numpy as np

from flowrtt.aqm.columns import Columns, Flags, Floats, Ints, NameNumbers
from flowrtt.policy import FlowState


@dataclass
class FlowColumns(Columns):
    """The fields of `FlowState` that the built-in policies need. An unknown figure is 0, except
    that `since_signal_ms` and `plan_bps` are then infinite.
    """

    id: Ints
    rtt_ms: Floats
    latest_rtt_ms: Floats
    min_rtt_ms: Floats
    confidence: Floats
    rate_bps: Floats
    load_bps: Floats
    since_signal_ms: Floats
    queue_ms: Floats
    least_window_bytes: Floats
    group_weight: Floats
    plan_bps: Floats
    can_cap: Flags
    has_proto: Flags  # it is TCP or QUIC, and not a bucket
    is_recovering: Flags  # it is repairing a loss, which `FlowState` does not show
    host: Ints  # any number that tells it from the other hosts
    group: Ints  # likewise


def as_columns(flows: Sequence[FlowState]) -> FlowColumns:
    def figures(name: str, unknown: float = 0) -> Floats:
        values = (getattr(flow, name) for flow in flows)
        return np.array([unknown if value is None else value for value in values], np.float64)

    return FlowColumns(
        id=np.array([flow.id for flow in flows], np.int64),
        rtt_ms=figures("rtt_ms"),
        latest_rtt_ms=figures("latest_rtt_ms"),
        min_rtt_ms=figures("min_rtt_ms"),
        confidence=figures("confidence"),
        rate_bps=figures("rate_bps"),
        load_bps=figures("load_bps"),
        since_signal_ms=figures("since_signal_ms", inf),
        queue_ms=figures("queue_ms"),
        least_window_bytes=figures("least_window_bytes"),
        group_weight=figures("group_weight"),
        plan_bps=figures("plan_bps", inf),
        can_cap=np.array([flow.can_cap for flow in flows], bool),
        has_proto=np.array([bool(flow.proto) for flow in flows], bool),
        is_recovering=np.zeros(len(flows), bool),
        host=NameNumbers().of(flow.host or None for flow in flows),
        group=NameNumbers().of(flow.group or None for flow in flows),
    )
