"""What one step shows of one direction of the link, and the steps before it."""

from collections import deque
from dataclasses import dataclass

_KEPT_STEPS = 120
PACKET_BITS = 12_000


@dataclass(slots=True)
class Step:
    time: float
    seconds: float
    delivered_bps: float  # what got through the link
    queue_ms: float | None  # in the link's own buffer; None without a new sample
    own_queue_ms: float
    rtt_ms: float  # without queues
    is_draining: bool = False  # the delay is falling below what was taken for its base
    calls_bps: float = 0  # of flows that may be calls, which must not be slowed down
    rigid_bps: float = 0  # of those and of ACKs, neither of which builds a queue by itself
    has_bulk: bool = False  # lasting flows that are not calls make most of the load
    may_queue: bool = False  # and their RTTs, as far as they are known, have risen
    # How much longer the delivery took than the step, since its ACKs met a queue that changed.
    stretch_s: float = 0


class History:
    def __init__(self) -> None:
        self._steps: deque[Step] = deque(maxlen=_KEPT_STEPS)

    def add(self, step: Step) -> None:
        self._steps.append(step)

    def last(self, seconds: float) -> list[Step]:
        """At least the latest."""
        since = self._steps[-1].time - seconds + 0.01
        return [step for step in self._steps if step.time > since] or [self._steps[-1]]

    def delivered_bps(self, seconds: float, ago_s: float = 0) -> float:
        until = self._steps[-1].time - ago_s + 0.01
        steps = [step for step in self.last(seconds + ago_s) if step.time < until]
        bits = sum(step.delivered_bps * step.seconds for step in steps)
        seconds = sum(step.seconds for step in steps)
        return (
            bits / max(seconds + sum(step.stretch_s for step in steps), seconds / 2) if steps else 0
        )

    def queues_ms(self, seconds: float) -> list[float]:
        return [step.queue_ms for step in self.last(seconds) if step.queue_ms is not None]

    def is_steady(self, seconds: float, within_ms: float) -> bool:
        """Whether the least queue has been the same in both halves of that time."""
        queues_ms, half = self.queues_ms(seconds), len(self.queues_ms(seconds / 2))
        if (
            self._steps[0].time > self._steps[-1].time - seconds
            or not 1 < half < len(queues_ms) - 1
        ):
            return False
        return abs(min(queues_ms[:-half]) - min(queues_ms[-half:])) < within_ms

    def is_backlogged(self, seconds: float) -> bool:
        """Whether our own queue has hardly been empty, which makes our shaper the bottleneck."""
        steps = self.last(seconds)
        return sum(step.own_queue_ms > 0 for step in steps) >= 0.85 * len(steps)
