"""The plots' time axis, from which long gaps in a capture are cut out."""

from typing import Any

import numpy as np

from flowrtt.common.units import duration
from flowrtt.one_way.arrivals import Floats

_SHORTEST_GAP_S, _MOST_GAPS, _MOST_LABELS = 60, 50, 4
_BANDS_SHARE, _WIDEST_BAND_SHARE = 0.3, 0.06  # of the time that is left


class TimeAxis:
    """Gaps are cut only if they would take most of the axis. Each leaves a narrow band."""

    def __init__(self, start: float, idle_starts: Floats, idle_ends: Floats, end: float) -> None:
        lengths = idle_ends - idle_starts
        longest = np.argsort(-lengths)[:_MOST_GAPS]
        cut = np.sort(longest[lengths[longest] >= _SHORTEST_GAP_S])
        left_s = end - start - lengths[cut].sum()
        cut = cut if left_s < (end - start) / 2 else cut[:0]
        self._start, self._starts, self._lengths = start, idle_starts[cut], lengths[cut]
        band_s = left_s * min(_WIDEST_BAND_SHARE, _BANDS_SHARE / max(1, len(cut)))
        self._bands_s = np.minimum(self._lengths, band_s)
        self.title = "seconds, with the grey gaps shortened" if len(cut) else "seconds"

    def places(self, times: Floats) -> Floats:
        """Of Unix times."""
        passed = np.clip((times[:, None] - self._starts) / self._lengths, 0, 1)
        places: Floats = times - self._start - passed @ (self._lengths - self._bands_s)
        return np.round(places, 6)

    def options(self, places: Floats) -> dict[str, Any]:
        """For a plot that covers these places."""
        starts = self.places(self._starts)
        inside = np.flatnonzero((starts >= places[0]) & (starts + self._bands_s / 2 < places[-1]))
        labelled = (
            inside if len(inside) <= _MOST_LABELS else [inside[self._lengths[inside].argmax()]]
        )
        gaps = [
            (starts[n], starts[n] + self._bands_s[n], duration(self._lengths[n]) * (n in labelled))
            for n in inside.tolist()
        ]
        return {"timed": True} | ({"gaps": gaps} if gaps else {})
