"""The native data plane on two cores: a thread reads and parses packets ahead of the stages.

The stages still see every packet in order, in one set of tables. So the results are exactly those
of one thread, even where connections compete for an entry.
"""

from queue import SimpleQueue
from threading import Thread

from flowrtt._native import ffi, lib
from flowrtt.dataplanes import Sink
from flowrtt.dataplanes.capture.plane import NativePlane, new_engine
from flowrtt.dataplanes.capture.sources import Sources

# Each batch costs a turn with the GIL. Together they bridge the time that the controller spends in
# Python, and still fit into a shared cache.
_BATCH_PACKETS, _BATCHES = 4096, 6


class ThreadedPlane(NativePlane):
    """Not for a pipe, since a thread that waits for one could not be stopped."""

    def __init__(self, sources: Sources, settings: "lib.Settings") -> None:
        super().__init__(sources, settings)
        self._parser = new_engine(settings)  # which counts the packets that cannot be timed
        self._clock = ffi.new("struct replay_clock *")
        self._replay.clock.deadline_us = 2**64 - 1
        self._free: SimpleQueue[lib.SegmentBatch | None] = SimpleQueue()
        self._parsed: SimpleQueue[lib.SegmentBatch | Exception | None] = SimpleQueue()
        self._memory = [ffi.new("struct segment[]", _BATCH_PACKETS) for _ in range(_BATCHES)]
        self._batch, *others = (
            ffi.new("struct segment_batch *", [own, 0, len(own)]) for own in self._memory
        )
        for batch in others:
            self._free.put(batch)
        self._thread = Thread(target=self._parse_ahead, daemon=True)

    def start(self, sink: Sink) -> int:
        self._sources.before_closing(self._stop)
        self._thread.start()
        return super().start(sink)

    def _run(self) -> int:
        return lib.engine_process_batch(self._engine, self._batch, self._clock)

    def _serve(self, status: int) -> bool:
        parsed = self._parsed.get()
        if parsed is None or isinstance(parsed, Exception):
            if parsed:
                raise parsed
            return False
        self._free.put(self._batch)
        self._batch = parsed
        return True

    def _stop(self) -> None:
        self._free.put(None)
        self._thread.join()

    def _end(self) -> None:
        super()._end()
        self._stop()
        for own, parsers in (
            (self._engine.counters.packets, self._parser.counters.packets),
            (self._engine.not_tcp, self._parser.not_tcp),
        ):
            own[0 : len(own)] = [a + b for a, b in zip(own, parsers, strict=True)]
        self._engine.like_quic_port = self._engine.like_quic_port or self._parser.like_quic_port

    def _parse_ahead(self) -> None:
        """What came before the end, or before damage, is handed over first."""
        has_more, error = True, None
        while has_more and (batch := self._free.get()):
            self._replay.batch, batch.count, batch.done = batch, 0, 0
            try:
                while (
                    has_more
                    and (status := lib.replay_run(self._replay, self._parser))
                    != lib.CAPTURE_SINK_FULL
                ):
                    has_more = self._sources.serve(status)
            except Exception as raised:
                has_more, error = False, raised
            self._parsed.put(batch)
        self._parsed.put(error)
