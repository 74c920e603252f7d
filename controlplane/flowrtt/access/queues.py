"""The access link's queue in each direction.

It shows in the traffic of every server, so it is the least that any connection shows. A queue that
only some show is further away. One on the LAN is not in these samples at all.
"""

from collections import deque
from collections.abc import Sequence
from statistics import fmean, median_low
from typing import Protocol

from flowrtt._native import lib
from flowrtt.access.path import Path
from flowrtt.collector.binding import Collector

DIRECTIONS = "download", "upload"  # by the number of the link
_FRESH_S = 0.12  # before the newest sample; a leg may be older by its own length
_KNOWN_S = 1.0  # without a sample for so long, the queue is unknown
# A younger connection may have begun in a queue, so it counts only if there is no older one.
_SETTLED_S = 1.0
_EXACT_WAIT_MS = 20  # a leg that has waited longer in our own queue is a rough sample
_KEPT_STEPS, _REMEMBERED_S = 100, 5


class OwnQueues(Protocol):
    """Our real queues for the upload. What a packet waits there is in its leg too."""

    may_delay_acks: bool

    def wait_ms(self, flow_id: int) -> float | None:
        """None if it is unknown."""


def _fresh(samples: Sequence[tuple[float, Path]], time: float, with_legs: bool) -> list[Path]:
    """Takes each path with the time of its latest sample."""
    known = [(at, path) for at, path in samples if at > time - _KNOWN_S]
    newest = max((at for at, _ in known), default=0)
    fresh = [
        path for at, path in known if at >= newest - _FRESH_S - with_legs * path.base_leg_ms / 1000
    ]
    return [path for path in fresh if time > path.began + _SETTLED_S] or fresh


class AccessQueues:
    """`queues_ms` has them by the number of the link, with None for one that is unknown."""

    def __init__(self, collector: Collector) -> None:
        self._collector = collector
        self._paths: dict[int, Path] = {}
        self.queues_ms: list[float | None] = [None, None]
        self.sampled_at = [0.0, 0.0]
        self.is_download_busy = False  # as the queue manager has found, if there is one
        self.is_settled = [False, False]  # whether a connection that has lasted has shown it
        self.fell_at = 0.0  # when most paths' delays last fell below what was taken for their base
        self.rtt_ms = 0.0  # the usual remote leg, without queues
        self._servers = 0  # that the estimates rest on
        self._recent: deque[tuple[float, float | None, float | None]] = deque(maxlen=_KEPT_STEPS)

    def step(self, now_us: int, own_queues: OwnQueues | None = None) -> None:
        rows, time = self._collector.path_rows(now_us), now_us / 1e6
        toward_ms = self.queues_ms[lib.LINK_DOWNLOAD] or 0
        # What a single server shows may be its own queue, which a new server does not share.
        down_ms, up_ms = ((ms or 0) * (self._servers > 1) for ms in self.queues_ms)
        # A connection loses its row in a stall, but its base delays are still good afterwards.
        paths = {n: path for n, path in self._paths.items() if path.seen_at > time - _REMEMBERED_S}
        for row in rows:
            path = paths[row.id] = paths.get(row.id) or Path(row, time, down_ms, up_ms)
            if own_queues and own_queues.may_delay_acks and not row.leg_is_of_data:
                row.leg_ms = 0
            path.follow(row, time, own_queues.wait_ms(row.id ^ 1) if own_queues else 0, toward_ms)
        self._paths = paths
        self._combine(time, [paths[row.id] for row in rows])
        self._recent.append((time, self.queues_ms[0], self.queues_ms[1]))

    def rebase(self, link: int, ms: float) -> None:
        """So much of that link's queue is no queue, but a path that has grown longer."""
        for path in self._paths.values():
            path.rebase(ms * (link == lib.LINK_DOWNLOAD), ms * (link == lib.LINK_UPLOAD))
        self.queues_ms[link] = max(0, (self.queues_ms[link] or 0) - ms)

    def mean_ms(self, link: int, since: float) -> float | None:
        """It is safe to call from any thread."""
        found = [
            ms
            for time, *both in list(self._recent)
            if time > since and (ms := both[link]) is not None
        ]
        return round(fmean(found), 3) if found else None

    def _combine(self, time: float, paths: Sequence[Path]) -> None:
        timed = _fresh([(path.down_at, path) for path in paths], time, with_legs=False)
        legs = _fresh([(path.up_at, path) for path in paths], time, with_legs=True)
        legs = [path for path in legs if path.wait_ms < _EXACT_WAIT_MS] or legs
        down_ms = min((path.down_ms for path in timed), default=None)
        is_split = any(time > path.began + _SETTLED_S for path in timed)
        if self.is_download_busy and not is_split:
            legs = []  # they may hold the download's queue, and nothing says how much of it
        up_ms = min((path.up_ms for path in legs), default=None)
        self.queues_ms = [down_ms, up_ms]
        self.sampled_at = [
            max((path.down_at for path in timed), default=0),
            max((path.up_at for path in legs), default=0),
        ]
        self.is_settled = [any(time > p.began + _SETTLED_S for p in kind) for kind in (timed, legs)]
        self.fell_at = median_low([path.fell_at for path in (*timed, *legs)] or [0])
        self._servers = len({path.server for path in (*timed, *legs)})
        self.rtt_ms = fmean(max(0, path.base_leg_ms) for path in legs) if legs else self.rtt_ms
