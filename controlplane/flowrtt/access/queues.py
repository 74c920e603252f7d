"""The access link's queue in each direction.

The access link delays the traffic of every server, so its queue is the smallest queue that any
connection shows. A queue that only some connections show is further away. A queue on the LAN does
not affect these samples, because they cover only the remote leg.
"""

from collections import deque
from collections.abc import Sequence
from statistics import fmean, median_low
from typing import Protocol

from flowrtt._native import lib
from flowrtt.access.path import Path
from flowrtt.collector.binding import Collector

DIRECTIONS = "download", "upload"  # indexed by the link's number
# Only samples within this time of the newest sample are compared, since an older and lower one
# would hide a growing queue. A leg comes only once per RTT, so it may be older by its own length.
_FRESH_S = 0.12
_KNOWN_S = 1.0  # after this long without a sample, the queue may have changed, and is unknown
# A connection younger than this may have begun in a queue, and taken that queue for part of its
# base delay. It is used only if there is no older connection.
_SETTLED_S = 1.0
# The wait in our own queue is only an estimate. A leg that waited longer than this is therefore a
# rough sample, and is used only if there is no better one.
_EXACT_WAIT_MS = 20
_KEPT_STEPS = 100  # at least five seconds of steps, which is what the metrics average over
# A connection that stalls loses its row in the collector. Its base delays are kept for this long,
# because they are still valid when it resumes.
_REMEMBERED_S = 5


class OwnQueues(Protocol):
    """Our real queues for the upload. The time that a packet waits in them is part of its leg."""

    may_delay_acks: bool

    def known_waits_ms(self, ids: Sequence[int]) -> Sequence[float | None]:
        """The delay in each flow's queue, or None if it is unknown."""


def _fresh(samples: Sequence[tuple[float, Path]], time: float, with_legs: bool) -> list[Path]:
    """The paths whose samples are recent enough to compare, preferring settled connections.
    `samples` pairs the time of each path's latest sample with that path.
    """
    known = [(at, path) for at, path in samples if at > time - _KNOWN_S]
    newest = max((at for at, _ in known), default=0)
    fresh = [
        path for at, path in known if at >= newest - _FRESH_S - with_legs * path.base_leg_ms / 1000
    ]
    return [path for path in fresh if time > path.began + _SETTLED_S] or fresh


class AccessQueues:
    """`queues_ms` has each link's queue, indexed by the link's number. None means unknown."""

    def __init__(self, collector: Collector) -> None:
        self._collector = collector
        self._paths: dict[int, Path] = {}
        self.queues_ms: list[float | None] = [None, None]
        self.sampled_at = [0.0, 0.0]
        self.is_download_busy = False  # set by the queue manager, if there is one
        self.is_settled = [False, False]  # whether each queue's sample is from a settled connection
        self.fell_at = 0.0  # when the delays of most paths last fell below their base delays
        self.rtt_ms = 0.0  # the usual remote leg, without queues
        self._servers = 0  # how many servers the estimates are based on
        self._recent: deque[tuple[float, float | None, float | None]] = deque(maxlen=_KEPT_STEPS)

    def step(self, now_us: int, own_queues: OwnQueues | None = None) -> None:
        rows, time = self._collector.path_rows(now_us), now_us / 1e6
        if not (rows or self._paths):  # so that an idle link costs nothing
            return
        toward_ms = self.queues_ms[lib.LINK_DOWNLOAD] or 0
        # A new path starts from the known queues, but only if several servers show them. A queue
        # that a single server shows may be at that server.
        down_ms, up_ms = ((ms or 0) * (self._servers > 1) for ms in self.queues_ms)
        # A connection loses its row in a stall, but its base delays are still good afterwards.
        paths = {n: path for n, path in self._paths.items() if path.seen_at > time - _REMEMBERED_S}
        ids = [row.id ^ 1 for row in rows]
        waits_ms = own_queues.known_waits_ms(ids) if own_queues else [0] * len(ids)
        for row, wait_ms in zip(rows, waits_ms, strict=True):
            path = paths[row.id] = paths.get(row.id) or Path(row, time, down_ms, up_ms)
            if own_queues and own_queues.may_delay_acks and not row.leg_is_of_data:
                row.leg_ms = 0
            path.follow(row, time, wait_ms, toward_ms)
        self._paths = paths
        self._combine(time, [paths[row.id] for row in rows])
        self._recent.append((time, self.queues_ms[0], self.queues_ms[1]))

    def rebase(self, link: int, ms: float) -> None:
        """Moves `ms` from the link's queue to the base delays, as the path has grown longer."""
        for path in self._paths.values():
            path.rebase(ms * (link == lib.LINK_DOWNLOAD), ms * (link == lib.LINK_UPLOAD))
        self.queues_ms[link] = max(0, (self.queues_ms[link] or 0) - ms)

    def mean_ms(self, link: int, since: float) -> float | None:
        """The link's mean queue since the time `since`. It is safe to call from any thread."""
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
            # The legs may include the download's queue, and without timestamps from a settled
            # connection it cannot be told apart from the upload's queue.
            legs = []
        up_ms = min((path.up_ms for path in legs), default=None)
        self.queues_ms = [down_ms, up_ms]
        self.sampled_at = [
            max((path.down_at for path in timed), default=0),
            max((path.up_at for path in legs), default=0),
        ]
        self.is_settled = [any(time > p.began + _SETTLED_S for p in kind) for kind in (timed, legs)]
        self.fell_at = median_low([path.fell_at for path in (*timed, *legs)] or [0])
        self._servers = len({path.server for path in (*timed, *legs)})
        self.rtt_ms = fmean(path.base_leg_ms for path in legs) if legs else self.rtt_ms
