"""Runs a flow's arrivals through the C loops, and sums up what they saw."""

from collections import defaultdict

import numpy as np

from flowrtt._native import ffi, lib
from flowrtt.one_way.estimator import Arrivals
from flowrtt.one_way.tracker.evidence import Observation

_BLOCK_S = lib.BLOCK_BINS * lib.FINEST_BIN_US / 1e6
_ENOUGH_BLOCKS = 3


class Observer:
    def __init__(self) -> None:
        self._rhythm = ffi.gc(lib.rhythm_new(), lib.rhythm_free)
        self._finder = ffi.gc(lib.clue_finder_new(), lib.clue_finder_free)
        if not (self._rhythm and self._finder):
            raise MemoryError
        self._clear()

    def add(self, arrivals: Arrivals) -> None:
        events = ffi.from_buffer("struct arrival_event[]", arrivals)
        lib.rhythm_add(self._rhythm, events, len(arrivals), self._beat)
        lib.find_clues(self._finder, events, len(arrivals), self._found)

    def take(self) -> Observation | None:
        """What has been seen since the last one, once that is enough."""
        beat, found = self._beat, self._found
        if beat.blocks < _ENOUGH_BLOCKS and not found.count:
            return None
        self._clear()
        blocks = max(1, beat.blocks)
        profile = np.empty((3, lib.LAGS))
        lib.rhythm_profile(beat, ffi.from_buffer("double[]", profile))
        clues = defaultdict(list)
        for clue in found.clues[0 : found.count]:
            clues[clue.kind].append(clue.rtt)
        return Observation(
            seconds=min(1, blocks * _BLOCK_S),
            packets_per_s=beat.packets / blocks / _BLOCK_S,
            correlation=profile[0],
            novelty=profile[1],
            depth=profile[2],
            waits_for_data=2 * found.idle_pauses > found.pauses,
            clues=clues,
        )

    def _clear(self) -> None:
        self._beat = ffi.new("struct rhythm_reading *")
        self._found = ffi.new("struct clue_reading *")
