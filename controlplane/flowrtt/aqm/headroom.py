"""The part of the download's rate that our shaper has to leave free.

The shaper comes after the link, so traffic has already used the link when the shaper sees it.
"""

from collections import deque
from statistics import median

from flowrtt._native import lib
from flowrtt.policy import LinkState

_WASTE_MEMORY_S = 0.3  # the wasted rate is a mean over a few steps, since drops come in bursts
# A new transfer doubles its rate in every RTT, and the bulk flows need an RTT to make room for it.
# So when the load of mice rises, this multiple of the rise is left free at once.
_COMING = 2.5
# The bulk flows give up at most this fraction of their load, which bounds the throughput that a
# false alarm costs.
_MOST_FOR_MICE = 0.2
# The usual load of mice is the median of this many steps, so that a short burst does not move it.
_STEADY_STEPS = 11


class Headroom:
    """`shared` is the download's `struct link`."""

    def __init__(self, shared: "lib.Link") -> None:
        self._shared = shared
        self._wasted_bytes, self._waste_bps = 0, 0.0
        self._mice_bps: deque[float] = deque(maxlen=_STEADY_STEPS)

    def follow(self, link: LinkState, listed_bps: float, overflowed_bytes: int) -> float:
        """Returns the rate to leave free, in bits per second. Call it once in each step, with the
        load of the listed flows.
        """
        # A packet has used the link even if it is then dropped, or is for the router itself.
        wasted = self._shared.bytes - self._shared.forwarded_bytes + overflowed_bytes
        waste_bps, self._wasted_bytes = 8 * (wasted - self._wasted_bytes) / link.step_s, wasted
        self._waste_bps += min(1, link.step_s / _WASTE_MEMORY_S) * (waste_bps - self._waste_bps)
        self._mice_bps.append(link.load_bps - listed_bps)
        coming_bps = _COMING * (self._mice_bps[-1] - median(self._mice_bps))
        # Mice have priority in our queues, so only the listed flows can give up room.
        most_bps = _MOST_FOR_MICE * min(listed_bps, link.rate_bps)
        return max(0, self._waste_bps) + min(max(0, coming_bps), most_bps)
