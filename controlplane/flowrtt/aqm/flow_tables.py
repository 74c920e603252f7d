"""The data plane's entries for the flows of a step: reading them, and writing the verdicts.

An elephant's id is its connection's generation << 32 | its index in the tables. Bucket n has the id
~n, which is negative. The generation shows whether an entry still belongs to the flow.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowrtt._native import ffi, lib
from flowrtt.aqm.columns import Floats, Ints, Selection, as_indices
from flowrtt.aqm.verdicts import LARGEST_WINDOW, Verdicts
from flowrtt.common.structs import member_view
from flowrtt.dataplanes import DataPlane

_TYPICAL_PAYLOAD = 1448  # a full TCP segment with timestamps, at an MTU of 1,500 bytes
Entries = NDArray[np.void]  # a view of structs in the data plane's memory


def packed_rate(rate_bps: Floats) -> NDArray[np.uint32]:
    """In sixteenths of a byte per millisecond."""
    return np.minimum(rate_bps * 16 / 8e3, 2**32 - 1).astype(np.uint32)


def write_verdicts(target: Entries, at: Any, verdicts: Verdicts, rows: Selection) -> None:
    """Writes those rows of `verdicts` to the entries `target[at]`, which are `struct verdict`."""
    queue_units = verdicts.min_queue_ms[rows] * 1000 / lib.QUEUE_UNIT_US
    flags = (
        lib.VERDICT_SIGNAL * verdicts.signal
        | lib.VERDICT_REPEAT * verdicts.repeat
        | lib.VERDICT_DROP * verdicts.drop
        | lib.VERDICT_CLASSIC * verdicts.classic
    )
    target["min_rate"][at] = packed_rate(verdicts.min_rate_bps[rows])
    target["min_queue"][at] = np.minimum(queue_units, 2**16 - 1).round()
    target["probability"][at] = (verdicts.probability[rows] * lib.PROBABILITY_ONE).round()
    target["serial"][at] = target["served"][at] + 1
    target["flags"][at] = flags[rows]


def _place(target: Entries, at: Ints, queues: Ints, light_bps: Floats) -> None:
    target["light_rate"][at] = packed_rate(light_bps)
    target["queue"][at] = queues


class Placements(NamedTuple):
    """What the data plane has noted of some flows. Without an entry, a flow's link is -1."""

    link: Ints
    host: Ints


class FlowTables:
    def __init__(self, plane: DataPlane) -> None:
        self.has_placements = bool(plane.settings.has_wan or plane.settings.real_queues)
        self.buckets = member_view(plane.others, "control")
        self._caps = member_view(plane.caps)
        self._generations = member_view(plane.table, "generation")
        sides = (2, ffi.sizeof("struct flow"))
        self._verdicts = member_view(plane.table, "flow", 0, "control", "verdict", repeat=sides)
        self.bucket_placements = member_view(plane.others, "placement")
        if self.has_placements:
            self._placements = member_view(plane.placements)

    def placements(self, ids: Ints) -> Placements:
        """Of elephants."""
        found = self._placements.take(as_indices(ids & 0xFFFFFFFF))
        links = np.where(found["generation"] == ids >> 32, found["link"].astype(np.int64), -1)
        return Placements(links, found["host"].astype(np.int64))

    def least_windows(self, ids: Ints) -> Floats:
        """The smallest window that core/windows.h will show each elephant's sender, or 0 if the
        flow cannot be capped.
        """
        caps = self._caps.take(as_indices(ids & 0xFFFFFFFF))
        unit = np.ldexp(0.5, caps["scale"])
        size = np.maximum(caps["segment_bytes"], _TYPICAL_PAYLOAD) / unit
        units = np.maximum(np.floor(lib.FEWEST_CAPPED_SEGMENTS * size), np.ceil(2 * size))
        can_cap = (caps["scale"] > 0) & (caps["has_edge"] > 0) & (caps["generation"] == ids >> 32)
        least: Floats = np.where(can_cap, units * unit, 0).astype(np.float64)
        return least

    def write_verdicts(self, ids: Ints, verdicts: Verdicts) -> None:
        rows, at = self._elephants(ids)
        is_live = self._generations[at // 2] & 0xFFFF == ids[rows] >> 32
        write_verdicts(self._verdicts, np.divmod(at[is_live], 2), verdicts, rows[is_live])
        if len(rows) < len(ids):
            write_verdicts(self.buckets, ~ids[ids < 0], verdicts, ids < 0)

    def write_caps(self, ids: Ints, window_bytes: Floats) -> None:
        rows, at = self._elephants(ids)
        caps = self._caps.take(as_indices(at))
        is_live = (caps["scale"] > 0) & (caps["generation"] == ids[rows] >> 32)
        window_bytes = np.minimum(window_bytes[rows[is_live]], LARGEST_WINDOW)
        self._caps["bytes"][at[is_live]] = np.ceil(window_bytes)

    def write_placements(self, ids: Ints, queues: Ints, light_bps: Floats) -> None:
        if not self.has_placements:
            return
        rows, at = self._elephants(ids)
        is_live = self._placements["generation"][at] == ids[rows] >> 32
        _place(self._placements, at[is_live], queues[rows[is_live]], light_bps[rows[is_live]])
        if len(rows) < len(ids):
            _place(self.bucket_placements, ~ids[ids < 0], queues[ids < 0], light_bps[ids < 0])

    def _elephants(self, ids: Ints) -> tuple[Ints, Ints]:
        """Their positions in `ids`, and their indices in the tables."""
        rows = (ids >= 0).nonzero()[0]
        return rows, ids[rows] & 0xFFFFFFFF
