"""What `--sort` and the API can sort by: an address, or any number in a record."""

import socket
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, TypeVar

from flowrtt.common.ordering import ordered
from flowrtt.errors import FlowrttError
from flowrtt.records import Diagnosis, Flow, Group, Summary
from flowrtt.records.base import Record
from flowrtt.records.fields import Kind, fields_of

_RECORDS = Flow, Summary, Diagnosis, Group
# Fields that say much the same in different records. Sorting by one of them sorts by all.
_ALIKE = ("rtt_ms", "median_rtt_ms"), ("rate_bps", "data_bytes")
_SHORT_NAMES = {
    "rate": "rate_bps",
    "mean_rate": "mean_rate_bps",
    "bytes": "data_bytes",
    "packets": "data_packets",
    "flight": "flight_bytes",
    "growth": "growth_bps_per_s",
    "loss": "loss_percent",
}
_OPTIONAL_ENDINGS = "_ms", "_rtt_ms"
_R = TypeVar("_R", bound=Record)


def _sortable(record: type[Record]) -> list[str]:
    fields = fields_of(record).items()
    return [name for name, field in fields if field.is_numeric or field.kind is Kind.ADDRESS]


def _key(field: str) -> Callable[[Any], Any]:
    if field not in ("src", "dst"):
        return lambda record: getattr(record, field)

    def by_address(record: Flow | Summary) -> tuple[bytes, int]:
        text = getattr(record, field)
        packed = socket.inet_pton(socket.AF_INET6, text if ":" in text else f"::ffff:{text}")
        return packed, getattr(record, f"{field}_port")

    return by_address


class SortOrder(NamedTuple):
    fields: dict[type[Record], str]  # for each kind of record that it can sort
    descending: bool

    def applied(self, kind: type[_R], records: Iterable[_R]) -> list[_R]:
        """Unknown values come last. Records that lack the field keep their order."""
        if kind not in self.fields:
            return list(records)
        return ordered(records, _key(self.fields[kind]), self.descending)


def sort_order(text: str, of_flows: bool = False) -> SortOrder:
    """`text` is a field or its short name, after a minus sign if the largest are to come first."""
    key = text.lower().removeprefix("-").replace("-", "_")
    meant = [_SHORT_NAMES.get(key, key), *(key + ending for ending in _OPTIONAL_ENDINGS)]
    meant += [name for names in _ALIKE if set(names) & set(meant) for name in names]
    sortable = {record: _sortable(record) for record in ((Flow,) if of_flows else _RECORDS)}
    fields: dict[type[Record], str] = {
        record: found
        for record, names in sortable.items()
        if (found := next((name for name in meant if name in names), None))
    }
    if not fields:
        choices = ", ".join(dict.fromkeys(name for names in sortable.values() for name in names))
        raise FlowrttError(f"cannot sort by {text.removeprefix('-')!r}; choose one of {choices}")
    return SortOrder(fields, text.startswith("-"))
