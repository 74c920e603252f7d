"""Short ways to fill prometheus_client's families."""

from collections.abc import Iterable, Sequence
from itertools import accumulate

from prometheus_client.core import GaugeMetricFamily, HistogramMetricFamily, Metric

from flowrtt.records import Histogram

Sample = tuple[Sequence[str], float | None]


def gauge(name: str, meaning: str, labels: Sequence[str], samples: Iterable[Sample]) -> Metric:
    """A gauge with one series for each sample. Samples whose value is None are left out."""
    family = GaugeMetricFamily(f"flowrtt_{name}", meaning, labels=labels)
    for values, value in samples:
        if value is not None:
            family.add_metric(values, value)
    return family


def add_histogram(family: HistogramMetricFamily, labels: list[str], histogram: Histogram) -> None:
    bounds = [*(f"{ms / 1000:.7g}" for ms in histogram.bounds_ms), "+Inf"]
    buckets = list(zip(bounds, accumulate(histogram.counts), strict=True))
    family.add_metric(labels, buckets, histogram.sum_ms / 1000)
