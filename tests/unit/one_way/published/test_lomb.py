import numpy as np
import pytest

from flowrtt._native import lib
from flowrtt.one_way.published.lomb import Comparison, LombEstimator
from support.arrivals import arrivals, each_second, flights
from support.tcp import Connection, from_client


@pytest.mark.parametrize(("rtt", "window"), [(0.01, 12), (0.06, 20), (0.3, 15), (0.05, 4000)])
def test_it_finds_the_rtt_even_when_a_flight_outgrows_the_window(rtt, window):
    estimates = each_second(LombEstimator(), arrivals(flights(rtt, window, 12)))
    assert estimates[-1].rtt == pytest.approx(rtt, rel=0.05)


def test_it_follows_a_route_change():
    times = np.concatenate([flights(0.04, 20, 10), flights(0.11, 20, 10, start=10)])
    assert each_second(LombEstimator(), arrivals(times))[-1].rtt == pytest.approx(0.11, rel=0.05)


def test_an_even_stream_has_no_rtt():
    assert not any(each_second(LombEstimator(), arrivals(np.arange(8192) / 1024 * 1.024)))


def test_lost_samples_are_not_taken_for_pauses():
    """Losing part of every 200 ms would otherwise look like an RTT of 200 ms."""
    times = np.arange(10_000) / 1000
    events = arrivals(times[np.arange(10_000) % 200 < 150])
    assert each_second(LombEstimator(), events)[-1].rtt == pytest.approx(0.2, rel=0.05)
    events["flags"][::150] = lib.ARRIVAL_AFTER_GAP
    assert not any(each_second(LombEstimator(), events))


def test_the_comparison_refuses_an_outlier_and_smooths_by_an_eighth():
    comparison = Comparison()
    for hz in [10] * 10 + [30]:
        comparison.add(hz)
    assert comparison.rtt == pytest.approx(0.1)
    comparison.add(8)
    assert comparison.rtt == pytest.approx(0.1 + 0.025 / 8)


def test_the_lomb_method_ignores_the_acks(read):
    flow = from_client(read(Connection(clock=0).bulk(200).packets, method="lomb").flows)[-1]
    assert (flow.rtt_ms, flow.method, flow.far_ms) == (pytest.approx(40, rel=0.05), "lomb", None)
