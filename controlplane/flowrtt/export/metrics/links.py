"""The metrics of queue management."""

from collections.abc import Iterator

from prometheus_client.core import Metric

from flowrtt.aqm.manager import QueueManager
from flowrtt.export.metrics.families import gauge

_MEAN_S = 5


def managed_links(manager: QueueManager) -> Iterator[Metric]:
    status = manager.status()
    for name, meaning, holds in (
        ("policy_failed", "1 if the policy has failed and is disabled.", bool(status.error)),
        ("policy_dry_run", "1 if marks, drops and caps are only counted.", status.dry_run),
    ):
        yield gauge(name, meaning, [], [([], holds)])

    links = manager.links(_MEAN_S)
    labels = ["direction"] if any(link.direction for link in links) else []
    known = [([link.direction or ""], link, link.rate_bps) for link in links if link.rate_bps]
    yield gauge(
        "link_rate_bytes_per_second",
        "The managed link's rate.",
        labels,
        [(names, rate / 8) for names, _, rate in known],
    )
    yield gauge(
        "link_load_ratio",
        f"What it was offered in the last {_MEAN_S} s, over its rate.",
        labels,
        [(names, link.load_bps / rate) for names, link, rate in known],
    )
    yield gauge(
        "link_queue_seconds",
        f"The mean of our own queue in the last {_MEAN_S} s.",
        labels,
        [(names, link.queue_ms / 1000) for names, link, _ in known],
    )
