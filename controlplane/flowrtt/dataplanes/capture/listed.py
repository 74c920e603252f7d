"""The native data plane, on a capture whose packets are listed and changed in memory first."""

from abc import abstractmethod

import numpy as np

from flowrtt._native import ffi, lib
from flowrtt.dataplanes import Progress, Sink
from flowrtt.dataplanes.capture.packets import Packets
from flowrtt.dataplanes.capture.plane import NativePlane

_START_US = 1 << 40
_LATEST_US = 1 << 62


class ListedPlane(NativePlane):
    origin_us: int | None = None  # from which its seconds count; by default the first packet

    @abstractmethod
    def packets(self) -> Packets:
        """The packets to observe, in the order of their times. The plane may change the array."""

    def start(self, sink: Sink) -> int:
        self._engine.sink, self._engine.sink_context = sink
        self._rows = self.packets()
        times = self._rows["now_us"]
        self._first_us = self.origin_us or (int(times[0]) if len(times) else 0)
        times[:] = np.minimum(times - np.uint64(self._first_us), _LATEST_US) + _START_US
        self._done, self._now_us = 0, _START_US
        return _START_US

    def advance(self, deadline_us: int) -> Progress:
        rows = self._rows[self._done :]
        pointer = ffi.from_buffer("struct packet_row[]", rows)
        self._done += lib.engine_process_rows(self._engine, pointer, len(rows), deadline_us)
        if self._engine.sink_is_full:
            return Progress.SINK_FULL
        if self._done < len(self._rows) and not self.should_stop():
            self._now_us = deadline_us
            return Progress.DEADLINE
        self._now_us = int(self._rows["now_us"][: self._done].max(initial=_START_US))
        return Progress.ENDED

    def now_us(self) -> int:
        return self._now_us

    def next_activity_us(self) -> int:
        return int(self._rows["now_us"][self._done]) if self._done < len(self._rows) else 0

    def clock_offset_us(self) -> int:
        return self._first_us - _START_US
