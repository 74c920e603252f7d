"""The listed flows as `FlowState` objects, which users' policies and the trace need."""

from math import inf
from typing import Any

import numpy as np

from flowrtt.access.queues import DIRECTIONS
from flowrtt.aqm.columns import Floats, as_indices
from flowrtt.aqm.flows import Listed
from flowrtt.aqm.hosts import Hosts
from flowrtt.common.subnets import address_text
from flowrtt.methods import PROTOCOLS
from flowrtt.policy import FlowState
from flowrtt.rows.arrays import Rows


def _values(column: Floats, is_known: Any) -> list[Any]:
    values: list[Any] = np.where(is_known, column.astype(object), np.array(None)).tolist()
    return values


def flow_states(flows: Listed, rows: Rows, hosts: Hosts, has_queues: bool) -> list[FlowState]:
    """In the order of `flows`. `rows` are the collector's rows that the flows were listed from."""
    is_row = flows.row >= 0
    found = (
        rows.take(as_indices(flows.row), mode="clip")
        if len(rows)
        else np.zeros(len(flows), rows.dtype)
    )

    def figures(name: str) -> list[Any]:
        column = found[name].astype(np.float64).round(3)
        return _values(column, is_row & ~np.isnan(column))

    def addresses(name: str) -> list[str | None]:
        packed = _values(np.ascontiguousarray(found[name]).view("V16").ravel(), is_row)
        return [address and address_text(address) for address in packed]

    columns: list[list[Any]] = [  # in the order of FlowState's fields
        flows.id.tolist(),
        addresses("src"),
        _values(found["src_port"], is_row),
        addresses("dst"),
        _values(found["dst_port"], is_row),
        figures("rtt_ms"),
        figures("confidence"),
        flows.rate_bps.tolist(),
        figures("flight_bytes"),
        figures("growth_bps_per_s"),
        flows.load_bps.tolist(),
        _values(flows.since_signal_ms, flows.since_signal_ms < inf),
        _values(np.array(PROTOCOLS)[found["protocol"]], is_row),
        figures("latest_rtt_ms"),
        flows.can_cap.tolist(),
        _values(flows.least_window_bytes.astype(np.int64), flows.can_cap),
        _values(np.array(DIRECTIONS)[flows.direction], flows.direction >= 0),
        [hosts.addresses[host] for host in flows.host.tolist()],
        [hosts.group_names[group] for group in flows.group.tolist()],
        flows.group_weight.tolist(),
        _values(flows.plan_bps, flows.plan_bps < inf),
        _values(flows.queue_ms, has_queues),
        figures("min_rtt_ms"),
    ]
    return list(map(FlowState, *columns))
