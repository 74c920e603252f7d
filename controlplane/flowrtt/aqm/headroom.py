"""What a download's shaper has to leave free, because the link's queue lies before it."""

from collections import deque
from collections.abc import Sequence
from statistics import median

from flowrtt._native import lib
from flowrtt.policy import FlowState, LinkState

_WASTE_MEMORY_S = 0.3
# A new transfer doubles its rate in every RTT. The bulk flows take an RTT to make room, so they are
# slowed down as soon as it begins, by what it will soon send.
_COMING, _MOST_FOR_MICE, _STEADY_STEPS = 2.5, 0.2, 11


class Headroom:
    """`shared` is the download's `struct link`."""

    def __init__(self, shared: "lib.Link") -> None:
        self._shared = shared
        self._wasted_bytes, self._waste_bps = 0, 0.0
        self._mice_bps: deque[float] = deque(maxlen=_STEADY_STEPS)

    def follow(self, link: LinkState, flows: Sequence[FlowState], overflowed_bytes: int) -> float:
        """In bits per second. To be called once in each step."""
        # A packet has used the link even if it is then dropped, or is for the router itself.
        wasted = self._shared.bytes - self._shared.forwarded_bytes + overflowed_bytes
        waste_bps, self._wasted_bytes = 8 * (wasted - self._wasted_bytes) / link.step_s, wasted
        self._waste_bps += min(1, link.step_s / _WASTE_MEMORY_S) * (waste_bps - self._waste_bps)
        listed_bps = sum(flow.load_bps for flow in flows)
        self._mice_bps.append(link.load_bps - listed_bps)
        coming_bps = _COMING * (self._mice_bps[-1] - median(self._mice_bps))
        # Mice go first, so it is only the bulk flows that can be asked for room.
        most_bps = _MOST_FOR_MICE * min(listed_bps, link.rate_bps)
        return max(0, self._waste_bps) + min(max(0, coming_bps), most_bps)
