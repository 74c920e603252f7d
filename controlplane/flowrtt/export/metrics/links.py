"""The metrics of the access link and of its policy."""

from collections.abc import Callable, Iterator

from prometheus_client.core import Metric

from flowrtt.controller import Controller
from flowrtt.export.metrics.families import gauge
from flowrtt.records import Link, PolicyStatus

_MEAN_S = 5


def _ratio(value: float | None, unit: float | None) -> float | None:
    return value / unit if value is not None and unit else None


_FIGURES: dict[str, tuple[str, Callable[[Link], float | None]]] = {
    "rate_bytes_per_second": (
        "The managed link's rate, as given or as estimated.",
        lambda link: _ratio(link.rate_bps, 8),
    ),
    "load_ratio": (
        f"What it was offered in the last {_MEAN_S} s, over its rate.",
        lambda link: _ratio(link.load_bps, link.rate_bps),
    ),
    "queue_seconds": (
        f"The mean of our own queue in the last {_MEAN_S} s.",
        lambda link: _ratio(link.queue_ms, 1000),
    ),
    "bottleneck_queue_seconds": (
        f"The mean queue in the modem or at the provider in the last {_MEAN_S} s.",
        lambda link: _ratio(link.bottleneck_queue_ms, 1000),
    ),
}


def policy_state(status: PolicyStatus) -> Iterator[Metric]:
    for name, meaning, holds in (
        ("policy_failed", "1 if the policy has failed and is disabled.", bool(status.error)),
        ("policy_dry_run", "1 if marks, drops and caps are only counted.", status.dry_run),
    ):
        yield gauge(name, meaning, [], [([], holds)])


def access_link(controller: Controller) -> Iterator[Metric]:
    """With --aqm and no --wan, the managed link has no direction, and so no `direction` label."""
    links = controller.links(_MEAN_S)
    for name, (meaning, value_of) in _FIGURES.items():
        samples = [([link.direction] if link.direction else [], value_of(link)) for link in links]
        yield gauge(f"link_{name}", meaning, ["direction"], samples)
