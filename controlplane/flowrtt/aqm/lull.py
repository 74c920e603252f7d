"""Noticing that the managed link carries next to nothing, so that steps can be left out."""

from collections.abc import Sequence

from flowrtt._native import lib
from flowrtt.access.evidence import STEP_S

# A link is quiet below this rate, which is less than any voice call takes. On a slow link the limit
# is a fraction of the link's rate instead, so that quiet traffic can never build a queue.
_QUIET_BPS, _QUIET_PART = 32_000, 0.01
# A quiet link may also carry a burst of this size, such as a DNS lookup or a keep-alive. It is well
# under TCP's initial window, so the first flight of a transfer ends the lull.
_BURST_BYTES = 6000
_CALM_US = 1_000_000  # a lull begins after the link has been quiet for this long
# In a lull, one step is still taken this often. It is about the second for which the collector
# lists a flow after its last packet, so that even a flow that seldom sends gets its verdict.
_REVIEW_US = 950_000
# If the last step listed no flow, the step only has to renew the hosts' queues before the shaper
# removes them as unused.
_EMPTY_REVIEW_US = 3_950_000
_STEP_US = round(1e6 * STEP_S)  # an alarm is followed by a look within this time


class Lull:
    """`links` has the `struct link` of each direction. Call `look` whenever a step is due."""

    def __init__(self, links: Sequence["lib.Link"]) -> None:
        self._links = links
        self._bytes = [0] * len(links)
        self._burst_bytes = [0.0] * len(links)  # what each link has carried above the quiet rate
        self._looked_us = self._stepped_us = self._busy_us = 0
        self.has_packets = False  # whether any have passed since the look before
        # If this look has ended a lull: the time up to which the link was quiet. Otherwise 0.
        self.ended_us = 0

    def set_alarms(self) -> bool:
        """In a lull, has the data plane wake us at the burst that may end it, and returns True."""
        if not self._is_lull(self._looked_us):
            return False
        for link, total, burst in zip(self._links, self._bytes, self._burst_bytes, strict=True):
            link.alarm_bytes = total + 1 + round(_BURST_BYTES - burst)
        return all(link.bytes < link.alarm_bytes for link in self._links)

    def look(self, now_us: int, has_backlog: bool, has_flows: bool) -> bool:
        """Returns whether the step has to be taken."""
        earlier_us, self._looked_us = self._looked_us, now_us
        self.has_packets, is_busy, was_lull = False, has_backlog, self._is_lull(earlier_us)
        for number, link in enumerate(self._links):
            link.alarm_bytes = 0
            new_bytes, self._bytes[number] = (total := link.bytes) - self._bytes[number], total
            if new_bytes or self._burst_bytes[number]:
                quiet_bps = min(_QUIET_BPS, _QUIET_PART * 8e12 / (link.ps_per_byte or 1))
                burst = (
                    self._burst_bytes[number] + new_bytes - quiet_bps / 8e6 * (now_us - earlier_us)
                )
                self._burst_bytes[number] = min(max(0, burst), _BURST_BYTES)
                self.has_packets |= bool(new_bytes)
                is_busy |= burst > _BURST_BYTES
        quiet_until_us = max(earlier_us, now_us - _STEP_US)
        has_sat_out = quiet_until_us > self._stepped_us + _STEP_US / 2
        self.ended_us = quiet_until_us if is_busy and was_lull and has_sat_out else 0
        if is_busy:
            self._busy_us = now_us
        review_us = _REVIEW_US if has_flows else _EMPTY_REVIEW_US
        if self._is_lull(now_us) and now_us < self._stepped_us + review_us:
            return False
        self._stepped_us = now_us
        return True

    def _is_lull(self, time_us: int) -> bool:
        return time_us > self._busy_us + _CALM_US
