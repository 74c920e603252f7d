import numpy as np
import pytest
from scipy.signal import lombscargle

from flowrtt._native import lib
from flowrtt.one_way.published.periodogram import (
    Grid,
    OnlinePeriodogram,
    doubles,
    kernels,
    periodogram,
)

GRID = Grid(0.4, 0.1, 512)


def samples(count, start=0.0):
    gaps = np.random.default_rng(1).exponential(0.01, count)
    return start + np.cumsum(gaps), gaps


def scipy_power(times, values, grid=GRID):
    power = lombscargle(times - times[0], values - values.mean(), 2 * np.pi * grid.frequencies)
    return power / values.var(ddof=1)


@pytest.mark.parametrize("kernel", kernels())
@pytest.mark.parametrize(("count", "size"), [(256, 512), (101, 37), (7, 1), (3000, 2001)])
def test_each_kernel_agrees_with_scipy(kernel, count, size):
    times, values = samples(count, start=1.7e9)
    grid = GRID._replace(size=size)
    online = OnlinePeriodogram(count, grid, kernel)
    online.load(times, values)
    expected = pytest.approx(scipy_power(times, values, grid), rel=1e-6, abs=1e-7)
    assert online.power() == expected
    assert periodogram(times, values, grid, kernel) == expected


@pytest.mark.parametrize("kernel", kernels())
def test_it_still_agrees_after_a_million_updates(kernel):
    times, values = samples(1_003_000)
    values[:500_000] *= 1e6  # rounding left from these would swamp the rest
    online = OnlinePeriodogram(256, GRID, kernel)
    online.push(times, values)
    expected = scipy_power(times[-256:], values[-256:])
    assert online.power() == pytest.approx(expected, rel=1e-6, abs=1e-7)


def test_it_agrees_while_the_window_fills_and_after_the_grid_moves():
    times, values = samples(400)
    online = OnlinePeriodogram(256, GRID)
    online.push(times[:100], values[:100])
    assert online.power() == pytest.approx(scipy_power(times[:100], values[:100]), abs=1e-6)
    online.move_grid(1, 0.3)
    online.push(times[100:], values[100:])
    expected = scipy_power(times[-256:], values[-256:], online.grid)
    assert online.power() == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("values", [[], [3], [3, 3, 3]])
def test_a_constant_has_no_power(values):
    assert not periodogram(np.arange(len(values)), values, GRID).any()


def test_unequal_lengths_are_refused():
    with pytest.raises(ValueError, match="length"):
        periodogram([1, 2], [1], GRID)


def fundamental(peaks):
    bumps = (
        height * np.exp(-(((GRID.frequencies - hz) / 0.2) ** 2)) for hz, height in peaks.items()
    )
    return lib.find_fundamental(doubles(sum(bumps)), 512, 0.4, 0.1, 2, 500)


@pytest.mark.parametrize(
    ("peaks", "expected"),
    [
        ({5: 1, 10: 9, 15: 3}, 5),  # not the highest
        ({3.7: 5, 5: 1, 10: 9, 15: 3}, 5),  # nor the first
        ({5: 9, 10: 9}, 0),  # one multiple is not enough
        ({1.5: 9, 3: 9, 4.5: 9}, 0),  # an RTT over 500 ms
    ],
)
def test_the_fundamental_is_the_lowest_peak_with_two_multiples(peaks, expected):
    assert fundamental(peaks) == pytest.approx(expected, abs=0.02)
