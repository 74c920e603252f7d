"""Flow records as IPFIX over UDP (RFC 7011)."""

import struct
from collections.abc import Iterator
from typing import Self

import numpy as np

from flowrtt.errors import FlowrttError
from flowrtt.export.ipfix import templates
from flowrtt.export.ipfix.sender import Datagram, Sender
from flowrtt.rows.arrays import as_rows
from flowrtt.rows.report import Report

# IANA has no element for an RTT, so ours need an enterprise number. The default is the number that
# IANA reserves for examples (RFC 5612).
EXAMPLE_ENTERPRISE = 32473
_VERSION, _TEMPLATE_SET = 10, 2
_HEADER, _SET_HEADER = struct.Struct("!HHIII"), struct.Struct("!HH")
_DATAGRAM_BYTES = 1400
_TEMPLATE_LIFE_S = 20  # a collector that starts later waits at most this long


class IpfixExporter:
    """`edition` is that of `--ipfix-templates`."""

    def __init__(
        self, address: str, enterprise: int | None, interval_s: float, edition: int = 2
    ) -> None:
        enterprise = EXAMPLE_ENTERPRISE if enterprise is None else enterprise
        if not 0 < enterprise < 2**32:
            raise FlowrttError("ipfix-enterprise must be from 1 to 4294967295")
        self._enterprise, self._interval_s, self._edition = enterprise, interval_s, edition
        self._sender = Sender(address)
        self._sequence = 0
        self._template_times: dict[int, float] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._sender.close()

    @property
    def records_lost(self) -> int:
        """Those that could not be sent, or that the collector's host refused."""
        return self._sender.records_lost

    def post(self, report: Report) -> None:
        if self._sender.is_failing:  # a collector that comes back knows no templates
            self._template_times.clear()
        if batch := list(self._datagrams(report)):
            self._sender.send(batch)

    def _datagrams(self, report: Report) -> Iterator[Datagram]:
        rows, time = as_rows(report.flow_rows), report.time
        # A direction that only acknowledges is left out, unless the other direction is not seen.
        is_alone = ~np.isnan(rows["rtt_ms"]) & np.isnan(rows["near_ms"])
        rows = rows[(rows["data_bytes"] > 0) | is_alone]
        shapes = templates.shapes_of(rows, is_revised=self._edition > 1)
        for shape in np.unique(shapes).tolist():
            if not 0 <= time - self._template_times.get(shape, -np.inf) < _TEMPLATE_LIFE_S:
                self._template_times[shape] = time
                yield self._message(
                    _TEMPLATE_SET, templates.template(shape, self._enterprise), 0, time
                )
            records = templates.records(shape, rows[shapes == shape], time - self._interval_s, time)
            room = (_DATAGRAM_BYTES - _HEADER.size - _SET_HEADER.size) // records.itemsize
            for first in range(0, len(records), room):
                part = records[first : first + room]
                yield self._message(
                    templates.FIRST_TEMPLATE + shape, part.tobytes(), len(part), time
                )

    def _message(self, set_id: int, records: bytes, count: int, time: float) -> Datagram:
        size = _SET_HEADER.size + len(records)
        header = _HEADER.pack(_VERSION, _HEADER.size + size, int(time) % 2**32, self._sequence, 0)
        self._sequence = (self._sequence + count) % 2**32
        return Datagram(header + _SET_HEADER.pack(set_id, size) + records, count)
