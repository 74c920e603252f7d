"""The state of one link's real queues, whichever interface they are on."""

from dataclasses import dataclass
from heapq import heappop, heappush
from typing import Any

import numpy as np

from flowrtt.aqm.columns import Columns, Floats, Ints

_SLOWEST_BPS = 1e4  # bounds the wait that is estimated for a queue that has sent nothing


@dataclass
class Queues(Columns):
    shaper: Ints  # the number of the shaper that it belongs to, from 1
    number: Ints  # of its HTB class
    plan: Ints  # the number of the class that limits it to its group's plan, or 0
    priority: Ints
    quantum: Ints
    limit_bytes: Ints
    waiting_bytes: Ints
    sent_bytes: Ints
    drops: Ints
    used_at: Floats
    weight_bps: Floats
    sent_bps: Floats  # a mean over a few steps
    just_sent_bps: Floats

    def wait_ms(self, rows: Ints) -> Floats:
        rate_bps = np.maximum(self.sent_bps[rows], self.weight_bps[rows])
        wait_ms: Floats = 8e3 * self.waiting_bytes[rows] / np.maximum(rate_bps, _SLOWEST_BPS)
        return wait_ms


def _unused(count: int) -> Queues:
    kinds = (field.type for field in Queues.__dataclass_fields__.values())
    columns: Any = (np.zeros(count, np.int64 if kind is Ints else np.float64) for kind in kinds)
    return Queues(*columns)


class QueueTable:
    """Gives each queue a row in `queues`, which is replaced when it grows. Unused rows are all 0,
    and row 0 is never used.
    """

    def __init__(self) -> None:
        self.queues = _unused(1)
        self._free: list[int] = []  # a heap

    def add(self) -> int:
        if not self._free:
            count = len(self.queues)
            self.queues, self._free = self.queues.joined(_unused(count)), [*range(count, 2 * count)]
        return heappop(self._free)

    def remove(self, rows: Ints) -> None:
        for column in vars(self.queues).values():
            column[rows] = 0
        for row in rows.tolist():
            heappush(self._free, row)
