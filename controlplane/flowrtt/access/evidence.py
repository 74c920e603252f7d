"""The measurements of one direction of the link in each control step, and their recent history."""

from collections import deque
from dataclasses import dataclass, replace
from statistics import fmean, median

STEP_S = 0.05  # the time between control steps, unless the processor is too slow or the link idle
# Six seconds of steps. It has to cover the longest look back, which is _JITTER_S in by_delay.py.
_KEPT_STEPS = 120
PACKET_BITS = 12_000  # a full packet of 1,500 bytes
# Steps are not exactly evenly spaced. This margin keeps a step that lies on the boundary of a time
# span from being sometimes counted and sometimes not. It must be well under a step.
_BOUNDARY_S = 0.01
# Our shaper is the bottleneck if it had a queue in this fraction of the steps. At 1, a single gap
# in the traffic would hide that, and with a much lower value mere bursts would count.
_BACKLOGGED = 0.85
# A delay whose median moves by this much is not steady, whatever its minimum does. A slowed shaper
# drains about 60 ms in 0.3 s. With a much lower value, jitter would hide a longer path.
_MOVED_MS = 15
# Under load, a step that takes this long and this many times as long as the one before shows that
# the router stood still, as a virtual machine may. A merely slow processor takes up to about 0.2 s.
_STANDSTILL_S, _STANDSTILL_STEPS = 0.25, 3


@dataclass(slots=True)
class Step:
    time: float
    seconds: float
    delivered_bps: float  # what got through the link
    queue_ms: float | None  # the modem's queue; None without a new sample
    own_queue_ms: float  # the queue in our shaper
    rtt_ms: float  # without queues
    is_draining: bool = False  # the delay is falling below what was taken for the base delay
    calls_bps: float = 0  # the load of flows that may be calls, which must not be slowed down
    rigid_bps: float = 0  # the load of calls and ACKs, neither of which builds a queue by itself
    has_bulk: bool = False  # lasting flows that are not calls make most of the load
    may_queue: bool = False  # the RTT of each large bulk flow has risen, or is not known well
    # How much longer than the step the link took to deliver the bytes that the step counted. An
    # upload is counted by its ACKs or as it is sent, so a queue that changes skews the count.
    stretch_s: float = 0
    is_shaped_first: bool = False  # it is an upload that passes our shaper before the link
    offered_bps: float = 0  # what came to our shaper
    # Little was delivered for a reason other than the link: most of the upload has stopped to wait
    # for the repair of a loss, or the router itself stood still.
    is_paused: bool = False


def _is_standstill(earlier: Step, step: Step) -> bool:
    longest_s = max(_STANDSTILL_S, _STANDSTILL_STEPS * earlier.seconds)
    return earlier.has_bulk and step.seconds > longest_s


class History:
    def __init__(self) -> None:
        self._steps: deque[Step] = deque(maxlen=_KEPT_STEPS)

    def add(self, step: Step) -> None:
        """A long step of a lull is kept as several of the usual length. Kept whole, it would
        outweigh the first steps of the traffic that follows in every mean.
        """
        if self._steps and _is_standstill(self._steps[-1], step):
            step = replace(step, is_paused=True)
        pieces = 1 if step.has_bulk or step.own_queue_ms else int(step.seconds / STEP_S)
        if pieces > 1:
            step = replace(step, seconds=step.seconds / pieces)
            self._steps.extend(
                Step(step.time - n * step.seconds, step.seconds, step.delivered_bps, None, 0, 0)
                for n in range(min(pieces, _KEPT_STEPS) - 1, 0, -1)
            )
        self._steps.append(step)

    def last(self, seconds: float) -> list[Step]:
        """The steps of the last `seconds`, and always at least the latest step."""
        since, steps = self._steps[-1].time - seconds + _BOUNDARY_S, []
        for step in reversed(self._steps):
            if step.time <= since:
                break
            steps.append(step)
        return steps[::-1] or [self._steps[-1]]

    def delivered_bps(self, seconds: float, ago_s: float = 0) -> float:
        until = self._steps[-1].time - ago_s + _BOUNDARY_S
        steps = [step for step in self.last(seconds + ago_s) if step.time < until]
        bits = sum(step.delivered_bps * step.seconds for step in steps)
        seconds = sum(step.seconds for step in steps)
        return (
            bits / max(seconds + sum(step.stretch_s for step in steps), seconds / 2) if steps else 0
        )

    def offered_bps(self, seconds: float) -> float:
        steps = self.last(seconds)
        return fmean([step.offered_bps for step in steps], [step.seconds for step in steps])

    def queues_ms(self, seconds: float) -> list[float]:
        return [step.queue_ms for step in self.last(seconds) if step.queue_ms is not None]

    def is_steady(self, seconds: float, within_ms: float) -> bool:
        """Whether the modem's minimum queue was the same in both halves of the last `seconds`. One
        sample that is too low may be the minimum of both, so the median must not move either.
        """
        queues_ms, half = self.queues_ms(seconds), len(self.queues_ms(seconds / 2))
        if (
            self._steps[0].time > self._steps[-1].time - seconds
            or not 1 < half < len(queues_ms) - 1
        ):
            return False
        earlier, later = queues_ms[:-half], queues_ms[-half:]
        has_moved = abs(median(earlier) - median(later)) > within_ms + _MOVED_MS
        return abs(min(earlier) - min(later)) < within_ms and not has_moved

    def has_pause(self, seconds: float) -> bool:
        return any(step.is_paused for step in self.last(seconds))

    def is_backlogged(self, seconds: float) -> bool:
        """Whether our own queue has hardly been empty, which makes our shaper the bottleneck."""
        steps = self.last(seconds)
        return sum(step.own_queue_ms > 0 for step in steps) >= _BACKLOGGED * len(steps)
