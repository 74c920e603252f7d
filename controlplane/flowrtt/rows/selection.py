"""Filtering and sorting packed rows, without making a Python object of each."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from flowrtt.common.protocols import protocol_number
from flowrtt.common.structs import Packed
from flowrtt.common.subnets import IPV4_PREFIX, parse_prefix
from flowrtt.errors import FlowrttError
from flowrtt.records import Flow, Group
from flowrtt.records.base import Record
from flowrtt.rows.arrays import Rows, as_rows, column
from flowrtt.rows.names import CLASS_NAMES
from flowrtt.rows.sort_keys import sort_order

Mask = NDArray[np.bool_]


def netmask(bits: int) -> NDArray[np.uint8]:
    """For an address as rows hold it, where IPv4 starts at bit 96."""
    return np.packbits(np.arange(128) < bits)


def in_prefix(addresses: NDArray[np.uint8], prefix: str) -> Mask:
    first, mask = parse_prefix(prefix)
    inside: Mask = (
        addresses & np.frombuffer(mask, np.uint8) == np.frombuffer(first, np.uint8)
    ).all(axis=1)
    return inside if first.startswith(IPV4_PREFIX) else inside & ~in_prefix(addresses, "0.0.0.0/0")


@dataclass(frozen=True)
class Filter:
    prefix: str = ""
    port: int | None = None
    flow_class: str = ""
    proto: str = ""
    sending: bool = False  # for flow rows only
    group: int = 0  # its number

    def __post_init__(self) -> None:
        if self.prefix:
            parse_prefix(self.prefix)
        if self.port is not None and not 0 <= self.port < 2**16:
            raise FlowrttError(f"the port is {self.port}; it must be from 0 to 65535")

    def apply(self, rows: Rows) -> Rows:
        if self.flow_class:
            if self.flow_class.lower() not in CLASS_NAMES:
                raise FlowrttError(f"the class is {self.flow_class!r}; choose mouse or elephant")
            rows = rows[rows["elephant"] == CLASS_NAMES.index(self.flow_class.lower())]
        if self.proto:
            rows = rows[rows["protocol"] == protocol_number(self.proto)]
        if self.port is not None:
            rows = rows[(rows["src_port"] == self.port) | (rows["dst_port"] == self.port)]
        if self.group:
            rows = rows[(rows["group"] == self.group) | (rows["other_group"] == self.group)]
        if self.sending:
            rows = rows[rows["rate_bps"] > 0]
        if self.prefix:
            rows = rows[in_prefix(rows["src"], self.prefix) | in_prefix(rows["dst"], self.prefix)]
        return rows


def order_by(record: type[Record], rows: Rows, field: str, descending: bool) -> NDArray[np.intp]:
    """The rows' indices in the order of a field. Unknown values come last."""
    if field in ("src", "dst"):
        indices: NDArray[np.intp] = np.lexsort((rows[f"{field}_port"], *rows[field].T[::-1]))
        return indices[::-1] if descending else indices
    return np.argsort(column(record, rows, field) * (-1 if descending else 1), kind="stable")


def order(flow_rows: Rows, sort: str) -> NDArray[np.intp]:
    """As `order_by`, for the API's `field` or `-field`."""
    if not sort:
        return np.arange(len(flow_rows))
    fields, descending = sort_order(sort, of_flows=True)
    return order_by(Flow, flow_rows, fields[Flow], descending)


def sorted_groups(packed: Packed, field: str, descending: bool, most: int | None = None) -> bytes:
    rows = as_rows(packed, "group_row")
    return rows[order_by(Group, rows, field, descending)[:most]].tobytes()


def busiest_groups(packed: Packed, most: int | None) -> bytes:
    return sorted_groups(packed, "rate_bps", descending=True, most=most)
