"""A made-up history of a small provider's customers, for the benchmark and the tests."""

from collections.abc import Iterator, Set

import numpy as np

from flowrtt.history.calendar import HOUR_S, MINUTE_S, day_of
from flowrtt.history.figures import LEVELS, Figures, merged, unknown_figures
from flowrtt.history.grades import count_minutes
from flowrtt.history.minute import ALL, GROUP, HOST, LinkMeans, Minute, Subject

_EVENING_HOURS = range(19, 23)
_EVENING_QUEUE_MS = 250


class Customers:
    """Each is a group with one host, and is busy in every minute. All its figures vary at random,
    so they compress worse than real ones. The `troubled` have a local queue every evening.
    """

    def __init__(
        self, count: int, troubled: Set[int] = frozenset(), has_hosts: bool = True
    ) -> None:
        self._dice, self._has_hosts = np.random.default_rng(1), has_hosts
        self._is_troubled = np.isin(np.arange(count), list(troubled))
        self._bases_ms = self._dice.uniform((1, 8), (6, 25), (count, 2)).T
        groups = [Subject(GROUP, f"Customer {n}") for n in range(count)]
        hosts = [
            Subject(HOST, f"100.64.{n // 250}.{n % 250 + 1}", g.name) for n, g in enumerate(groups)
        ]
        self._subjects = [Subject(ALL), *groups, *hosts * has_hosts]

    def minutes(self, since: int, until: int, every: int = 1) -> Iterator[Minute]:
        """With `every`, each stands for that many minutes, which is quicker to write."""
        for start in range(since, until, every * MINUTE_S):
            is_evening = (start - day_of(start)[0]) // HOUR_S in _EVENING_HOURS
            own = self._figures(is_evening, every)
            total = merged(own, np.zeros(len(own), np.intp), 1)
            figures = np.concatenate([total, own, *[own] * self._has_hosts])
            count_minutes(figures)
            for name in ("judged_minutes", "bad_minutes"):
                figures[name] *= every
            seconds = every * MINUTE_S
            loads = {
                name: 8 * total[f"{name}_bytes"][0] / seconds for name in ("download", "upload")
            }
            links = {
                n: LinkMeans(seconds, 2e9, bps, *self._dice.uniform(0, 9, 2))
                for n, bps in loads.items()
            }
            yield Minute(start, seconds, self._subjects, figures, links)

    def _figures(self, is_evening: bool, minutes: int) -> Figures:
        dice, count = self._dice, len(self._is_troubled)
        figures = unknown_figures(count)
        down, up = (np.round(minutes * dice.lognormal(mean, 1.2, count)) for mean in (15, 13))
        figures["download_bytes"], figures["upload_bytes"] = down, up
        figures["timed_bytes"] = (down + up) * dice.uniform(0.8, 1, count)
        figures["legs_bytes"] = figures["timed_bytes"] * dice.uniform(0.6, 1, count)
        figures["timed_seconds"] = minutes * dice.integers(20, 61, count)
        packets = figures["data_packets"] = (down + up) // 1200
        queues_ms = dice.exponential(2, (2, count))
        queues_ms[0] += _EVENING_QUEUE_MS * is_evening * self._is_troubled
        for side, base_ms, queue_ms in zip(
            ("local", "remote"), self._bases_ms, queues_ms, strict=True
        ):
            rises = np.sort(dice.uniform(0, 2, (count, len(LEVELS))))
            figures[f"{side}_ms"] = base_ms[:, None] + queue_ms[:, None] * rises
            figures[f"{side}_queue_ms"] = queue_ms
            figures[f"lost_{side}"] = dice.poisson(packets / 5000)
        figures["rtt_ms"] = figures["local_ms"] + figures["remote_ms"]
        for name in ("idle_rtt_ms", "least_rtt_ms"):
            figures[name] = self._bases_ms.sum(axis=0) * dice.uniform(0.9, 1, count)
        figures["loaded_rtt_ms"] = figures["idle_rtt_ms"] + queues_ms.sum(axis=0)
        return figures
