"""`--method auto` for a flow seen in one direction: read the evidence, judge it, and decide."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from flowrtt._native import ffi, lib
from flowrtt.dataplanes import Sink
from flowrtt.one_way.estimator import Estimate, Estimator
from flowrtt.one_way.tracker import weights_file
from flowrtt.one_way.tracker.decision import Earlier, decide
from flowrtt.one_way.tracker.model import Model

if TYPE_CHECKING:
    from flowrtt.one_way.arrivals import Arrivals, Floats

_FEED = ffi.addressof(lib, "tracker_feed")


class Tracker(Estimator):
    """`model_of` gives the networks for a protocol. By default they are those that ship."""

    def __init__(self, model_of: Callable[[str], Model] | None = None) -> None:
        self._model_of = model_of or weights_file.shipped_model
        tracker = lib.tracker_new()
        if not tracker:
            raise MemoryError
        self._tracker = ffi.gc(tracker, lib.tracker_free)
        self.sink = Sink(_FEED, self._tracker)
        self._estimate: Estimate | None = None
        self._last_good: tuple[Estimate, int] | None = None  # and when it was made

    def prepare(self) -> None:
        for protocol in weights_file.PROTOCOLS:
            weights_file.shipped_model(protocol)

    def take(self, hints: "lib.FlowHints", arrivals: "lib.ArrivalEvent", count: int) -> None:
        lib.tracker_feed(self._tracker, hints, arrivals, count)

    def hint(self, hints: "lib.FlowHints") -> None:
        lib.tracker_hint(self._tracker, ffi.addressof(hints))

    def add(self, arrivals: "Arrivals") -> None:
        events = ffi.from_buffer("struct arrival_event[]", arrivals)
        lib.tracker_add(self._tracker, events, len(arrivals))

    def read(self) -> "lib.Reading | None":
        """None if the last reading is less than about a second old."""
        reading = ffi.new("struct reading *")
        return reading if lib.tracker_read(self._tracker, self.now_us, reading) else None

    def estimate(self) -> Estimate | None:
        if reading := self.read():
            self._estimate = self._decide(reading)
        return self._estimate

    def recent_times(self) -> "Floats":
        import numpy as np

        times = np.empty(lib.KEPT_TIMES)
        return times[: lib.tracker_recent_times(self._tracker, ffi.from_buffer("double[]", times))]

    def _decide(self, reading: "lib.Reading") -> Estimate | None:
        networks = self._model_of("quic" if reading.is_quic else "tcp")
        last = self._last_good
        earlier = Earlier(last[0], (self.now_us - last[1]) / 1e6) if last else None
        estimate = decide(reading, networks, earlier)
        if estimate and not estimate.is_repeated:
            self._last_good = estimate, self.now_us
        return estimate
