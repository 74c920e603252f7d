"""Lance's flight statistics, and the predictors built on them."""

import random

import numpy as np
import pytest

from flowrtt.diagnosis import flight_statistics as stats
from support.arrivals import flights


def sawtooth(cuts):
    """A window that grows by one in each flight of 100 ms, and halves after a drop."""
    times, drops, window = [], [], 10
    for n in range(600):
        times += [n / 10 + k / 2000 for k in range(window)]
        drops += [n / 10] * (is_cut := cuts(window))
        window = max(4, window // 2) if is_cut else window + 1
    return stats.flight_statistics(
        np.array(times), np.full(len(times), 1000.0), np.array(drops), 0.095
    )


def test_a_regular_sawtooth_can_be_predicted_and_a_random_one_cannot():
    regular = sawtooth(lambda window: window == 40)
    assert min(regular.size_skill_over_mean, regular.size_skill_over_last) > 0.8
    # The best line through a ramp of 21 flights, of which the 17th to 19th foretell the drop.
    best = np.corrcoef(np.arange(21), np.isin(np.arange(21), (16, 17, 18)))[0, 1]
    assert regular.drop_correlation_tested == pytest.approx(best, abs=0.04)
    assert regular.drop_skill == pytest.approx(best**2, abs=0.04)
    assert (regular.rtt_variation, regular.window_use) == pytest.approx((0, 0.75), abs=0.02)
    dice = random.Random(1)
    assert sawtooth(lambda _: dice.random() < 0.05).drop_skill < 0.1


def test_the_eight_statistics():
    times = np.array([0, 0.001, 0.002, 0.012, 0.1])
    (row,) = stats.congestion_statistics(times, np.full(5, 100.0), [0, 4])
    entropy, likelihood = np.log2(3) - 2 / 3, (2 * np.log(2 / 4) + np.log(1 / 4)) / 3
    assert row == pytest.approx([400, 0.1, 0.12, -8 / 3, -3, np.sqrt(2) / 3, entropy, likelihood])


def test_too_few_flights_give_no_statistics():
    times = flights(0.1, 20, 2)
    assert stats.flight_statistics(times, np.ones(len(times)), np.empty(0), 0.095) is None
