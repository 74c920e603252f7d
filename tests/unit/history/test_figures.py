"""Adding figures up, packing them, and grading them."""

import numpy as np
import pytest

from flowrtt.history import grades
from flowrtt.history.figures import LEVELS, merged, percentile, unknown_figures
from flowrtt.history.packing import EVERY_SUBJECT, blocks_of, unpacked
from flowrtt_lab.made_up_history import Customers


def subject(rtt=20, idle=20, local=None, lost=(0, 0), packets=0, size=10**6, seconds=60):
    figures = unknown_figures(1)
    figures["download_bytes"] = figures["timed_bytes"] = size
    figures["timed_seconds"], figures["rtt_ms"], figures["idle_rtt_ms"] = seconds, rtt, idle
    figures["data_packets"], (figures["lost_local"], figures["lost_remote"]) = packets, lost
    if local:
        figures["legs_bytes"], figures["local_ms"], figures["remote_ms"] = size, local, rtt - local
    return figures


def test_percentiles_of_many_minutes_are_those_of_all_their_samples():
    """The mean of the minutes' 95th percentiles would be far lower."""
    dice = np.random.default_rng(1)
    samples = dice.lognormal(3, 0.3, (60, 1000)) * np.where(np.arange(60) < 9, 10, 1)[:, None]
    minutes = np.concatenate([subject(np.quantile(own, LEVELS)) for own in samples])
    tens = merged(minutes, np.arange(60) // 10, 6)
    for hour in (merged(own, np.zeros(len(own), int), 1) for own in (minutes, tens)):
        for level in (0.5, 0.95):
            assert percentile(hour, "rtt_ms", level) == pytest.approx(
                np.quantile(samples, level), 0.1
            )


def test_sums_weigh_by_bytes_and_keep_subjects_apart():
    rows = np.concatenate(
        [subject(500, 100, size=1), subject(10, 10), subject(70), unknown_figures(1)]
    )
    sums = merged(rows, np.array([0, 0, 3, 3]), 4)
    assert percentile(sums, "rtt_ms", 0.95) == pytest.approx([10, np.nan, np.nan, 70], nan_ok=True)
    assert sums["idle_rtt_ms"] == pytest.approx([10, np.nan, np.nan, 20], 1e-3, nan_ok=True)
    assert sums["download_bytes"].tolist() == [10**6 + 1, 0, 0, 10**6]


def test_packing_keeps_counts_exactly_and_delays_within_a_third_of_a_percent():
    figures = np.concatenate([next(Customers(100).minutes(0, 60)).figures, unknown_figures(1)])
    figures["lost_local"][0], figures["upload_bytes"][1] = -3, 2**50
    _, subjects, found = unpacked(
        list(blocks_of(np.arange(len(figures)), figures).values()), EVERY_SUBJECT
    )
    assert subjects.tolist() == list(range(len(figures)))
    for name in set(figures.dtype.names) - {"timed_bytes", "legs_bytes"}:
        assert np.allclose(found[name], figures[name], 0.003 * name.endswith("_ms"), 0.001, True), (
            name
        )


@pytest.mark.parametrize(
    ("figures", "scores", "cause", "side", "is_bad"),
    [
        (subject(), (100, 100, 100), None, None, False),
        (subject(250, local=5), (50, 0, 93), "queueing", "remote", True),
        (subject(250, local=230), (50, 0, 93), "queueing", "local", True),
        (subject(250, local=125), (50, 0, 93), "queueing", "both", True),
        (subject(250), (50, 0, 93), "queueing", None, True),
        (subject(110), (96, 60, 100), "queueing", None, False),
        (subject(250, 240, local=5), (50, 0, 93), "long-rtt", "remote", False),
        (subject(250, 240, local=230), (50, 0, 93), "long-rtt", "local", True),
        (subject(lost=(20, 0), packets=1000), (75, 40, 80), "loss", "local", True),
        (subject(300, 300, lost=(0, 20), packets=1000), (33, 0, 80), "loss", "remote", True),
        (subject(lost=(2, 0), packets=50), (100, 100, 100), None, None, False),
    ],
)
def test_grades(figures, scores, cause, side, is_bad):
    found = grades.judge(figures)
    assert tuple(own[0] for own in found.scores.values()) == scores
    assert (grades.CAUSES[found.causes[0]], grades.SIDES[found.sides[0]]) == (cause, side)
    assert found.is_bad[0] == is_bad


@pytest.mark.parametrize(
    "figures", [subject(900, size=4000), subject(900, seconds=2), unknown_figures(1)]
)
def test_too_little_traffic_gets_no_grade(figures):
    grades.count_minutes(figures)
    assert np.isnan(list(grades.judge(figures).scores.values())).all()
    assert figures[["judged_minutes", "bad_minutes"]].tolist() == [(0, 0)]
