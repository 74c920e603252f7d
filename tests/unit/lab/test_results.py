"""Confidence intervals, tables, and the time to settle."""

import csv
import math

import numpy as np
import pytest
from scipy import stats

from flowrtt_lab.experiment.intervals import estimate, students_t
from flowrtt_lab.experiment.tables import print_results, write_intervals, write_medians
from flowrtt_lab.history import LinkHistory
from flowrtt_lab.rates import Rates


@pytest.mark.parametrize("degrees", [1, 2, 9, 99])
def test_students_t(degrees):
    assert students_t(degrees) == pytest.approx(stats.t.ppf(0.975, degrees), rel=1e-4)


def test_the_interval_of_three_runs_holds_the_true_mean_95_times_in_100():
    estimates = map(estimate, np.random.default_rng(1).normal(50, 4, (3000, 3)))
    assert np.mean([abs(e.mean - 50) < e.margin for e in estimates]) == pytest.approx(
        0.95, abs=0.01
    )


def test_tables_have_intervals_only_where_there_can_be_one(tmp_path, capsys):
    runs = {"use": [90, 91, 95], "settles": [1, 2, math.inf], "pages": [math.nan] * 3}
    results = {"ours": {name: estimate(values) for name, values in runs.items()}}
    write_medians(results, tmp_path / "medians")
    write_intervals(results, tmp_path / "intervals")
    print_results(results, runs=3, turned=False)
    assert (tmp_path / "medians").read_text() == "policy,use,settles\nours,91.0,2.0\n"
    assert list(csv.reader((tmp_path / "intervals").read_text().splitlines()))[1:] == [
        ["ours", "use", "3", "91.00", "92.00", "85.43", "98.57"],
        ["ours", "settles", "3", "2.00", "never", "", ""],
    ]
    assert "92.0 ± 6.6" in capsys.readouterr().out


def history(rates):
    """It sends 5 Mb/s from 4 to 10 s and else 10 Mb/s, with a queue of 0.1 s from 4 to 5 s."""
    times = np.arange(0.0005, 16, 0.001)
    lengths = np.where((times > 4) & (times < 10), 625.0, 1250.0)
    return LinkHistory(rates, times, lengths, np.where((times > 4) & (times < 5), 100.0, 2.0))


def test_each_step_has_its_times_to_settle():
    rates = Rates.stepping((0, 10), (4, 5), (8, 10), (13, 20))
    assert history(rates).settling(16) == pytest.approx(
        {
            "fall_4s_throughput": 0,
            "fall_4s_delay": 0.85,
            "rise_8s_throughput": 1.9,
            "rise_8s_delay": 0,
            "rise_13s_throughput": math.inf,
            "rise_13s_delay": 0,
        },
        abs=0.051,
    )


def test_small_or_brief_changes_are_not_steps():
    assert history(Rates.stepping((0, 10), (4, 11), (8, 3), (9, 10))).settling(16) == {}
