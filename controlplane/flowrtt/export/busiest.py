"""Choosing the subnets that get metric labels of their own: those that were busiest lately."""

import heapq

_REVIEW_S, _HALF_LIFE_S = 5, 60
# A labelled subnet's score is multiplied by this, so that two subnets of about the same size do not
# keep trading places.
_ADVANTAGE = 2
_FEWEST_CANDIDATES = 2048


class BusiestSubnets:
    def __init__(self, most: int) -> None:
        self.labelled: set[bytes] = set()
        self._most = most
        self._scores: dict[bytes, float] = {}
        self._reviewed = 0.0

    def note(self, subnet: bytes, size: float) -> None:
        self._scores[subnet] = self._scores.get(subnet, 0) + size
        if len(self.labelled) < self._most:
            self.labelled.add(subnet)

    def review(self, time: float) -> set[bytes]:
        """Ranks the subnets again if that is due. Returns the subnets that lost their labels."""
        kept = max(_FEWEST_CANDIDATES, 4 * self._most)
        elapsed = abs(time - self._reviewed)  # the wall clock may step back
        if elapsed < _REVIEW_S and len(self._scores) < 16 * kept:
            return set()
        earlier, scores, decay = self.labelled, self._scores, 0.5 ** (elapsed / _HALF_LIFE_S)
        ranked = heapq.nlargest(
            kept,
            scores,
            key=lambda s: (scores[s] * (_ADVANTAGE if s in earlier else 1), s in earlier),
        )
        self.labelled, self._reviewed = set(ranked[: self._most]), time
        self._scores = {subnet: scores[subnet] * decay for subnet in ranked}
        return earlier - self.labelled
