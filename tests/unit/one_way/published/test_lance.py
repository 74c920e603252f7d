"""Lance's clustering and frequency algorithms."""

import numpy as np
import pytest

from flowrtt.one_way import new_estimator
from flowrtt.one_way.published import flights as boundaries
from flowrtt.one_way.published import frequency
from flowrtt.one_way.published.clustering import ClusterJudge, moving_average
from support.arrivals import MSS, arrivals, each_second, flights
from support.tcp import Connection, from_client

METHODS = ["clustering", "clustering-batch", "frequency"]
# Flights of 10 to 19 packets, 1 ms apart, every 100 ms.
GROWING = np.concatenate([n / 10 + np.arange(10 + n) / 1000 for n in range(10)])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("rtt", "window"), [(0.02, 12), (0.2, 30), (0.08, 700)])
def test_rtt_and_flight_size_with_and_without_window_scaling(method, rtt, window):
    n = np.arange(round(6 / rtt) * window)
    times = (n // window + n % window / window * 0.3) * rtt
    estimate = each_second(new_estimator(method), arrivals(times))[-1]
    assert (estimate.rtt, estimate.flight_bytes) == pytest.approx((rtt, window * MSS), rel=0.06)


@pytest.mark.parametrize("method", METHODS)
def test_from_a_capture(read, method):
    flow = from_client(read(Connection().bulk(100).packets, method=method).flows)[-1]
    assert (flow.rtt_ms, flow.flight_bytes) == pytest.approx((40, 10_000), rel=0.06)
    assert method.startswith(flow.method)


def test_the_real_time_form_follows_a_change():
    events = arrivals(np.r_[flights(0.04, 20, 10), flights(0.1, 20, 4, start=10)])
    assert each_second(new_estimator("clustering"), events)[-1].rtt == pytest.approx(0.1, rel=0.05)


def test_small_clusters_are_not_valid():
    clusters = [(0, 30_000), (0.03, 3000), (0.1, 30_000), (0.15, 20_000), (0.2, 29_000)]
    assert list(ClusterJudge().prospective_rtts(clusters)) == pytest.approx([0.1, 0.1])


def test_the_moving_average_is_equation_5_2():
    values, average = np.random.default_rng(1).normal(size=2000), 3.0
    expected = [average := 0.99 * average + 0.01 * value for value in values]
    assert moving_average(values, 3.0) == pytest.approx(expected)


def test_both_rules_find_the_flight_boundaries():
    sizes = np.full(len(GROWING), 1000.0)
    for starts in (
        boundaries.by_largest_gap(GROWING, 0.07, 0.13),
        boundaries.by_window_growth(GROWING, sizes, 0.095, 65_536),
    ):
        assert np.diff(starts).tolist()[:6] == [11, 12, 13, 14, 15, 16]


def test_the_bounds():
    times = flights(0.1, 20, 3)
    upper = frequency.sliding_window_bound(times, np.full(len(times), 1000), 20_000)
    assert upper == pytest.approx(0.1, rel=0.03)
    assert 0.06 < frequency.data_to_ack_to_data(times, 0.06) < 0.1
    assert frequency.data_to_ack_to_data(times, 0) is None


def test_an_estimate_must_agree_with_another():
    assert frequency.least_agreed([0.02, 0.1, 0.105, 0.2, 0.2]) == (0.1, 2)
    assert frequency.least_agreed([0.02, 0.1, 0.2]) is None
