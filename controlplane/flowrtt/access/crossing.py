"""When an upload that has no visible ACKs gets through the link."""

from collections import deque

# Ten seconds of steps, which is longer than any round trip.
_KEPT_STEPS = 200


class Crossing:
    """Counts sent bits when their ACKs would have come back.

    The delay that they meet is known only then. If they were counted as they leave, a shaper that
    has just slowed down would be paired with a queue that still grows. That looks like a much
    slower link, and the rate would swing ever further around the true one.
    """

    def __init__(self) -> None:
        self._sent: deque[tuple[float, float, float]] = deque(maxlen=_KEPT_STEPS)  # from, to, bit/s

    def delivered_bps(self, time: float, step_s: float, sent_bps: float, delay_s: float) -> float:
        """Notes the rate of the step that ends at `time`, and returns the rate that was delivered
        in it. `delay_s` is the round trip through the link just now, with its queues.
        """
        self._sent.append((time - step_s, time, sent_bps))
        until, bits = time - delay_s, 0.0
        while self._sent and self._sent[0][0] < until:
            start, end, bps = self._sent.popleft()
            bits += bps * (min(end, until) - start)
            if end > until:
                self._sent.appendleft((until, end, bps))
        return bits / step_s
