"""Floors under the README's headline scores, on small recordings of real TCP and QUIC.

`flowrtt-lab` made each from the scenario that its JSON file describes. Nothing was fitted to them.
A capture always gives the same result, so raise a floor when a change improves on it.
"""

from pathlib import Path

import numpy as np
import pytest

import flowrtt
from flowrtt_lab.accuracy.scoring import score
from flowrtt_lab.accuracy.views import as_file, take_view, viewed
from flowrtt_lab.recording import read_frames


def percentages(folder, view, method):
    scores = []
    for path in Path(__file__).parent.glob(f"{folder}/*.json"):
        with viewed(path.with_suffix(""), view) as capture:
            flows = flowrtt.read(capture, method=method).flows
        scores.append(score(path.with_suffix(""), flows, of_acks=view == "acks"))
    return np.mean([one.percentages() for one in scores], axis=0)


@pytest.mark.parametrize(
    ("view", "method", "within_10", "within_20", "most_wrong"),
    [
        ("two-way", "auto", 100, 100, 0),
        ("two-way", "ale", 100, 100, 0),
        ("one-way", "auto", 88, 100, 0),
        ("mid-flow", "auto", 100, 100, 0),
        ("acks", "auto", 100, 100, 0),
        ("mid-flow", "lomb", 33, 44, 56),
        ("mid-flow", "clustering", 61, 77, 23),
        ("mid-flow", "clustering-batch", 77, 83, 17),
        ("mid-flow", "frequency", 66, 66, 34),
    ],
)
def test_bulk_flows(view, method, within_10, within_20, most_wrong):
    found = percentages("recordings", view, method)
    assert found[0] >= within_10 and found[1] >= within_20 and found[2] <= most_wrong, found


@pytest.mark.parametrize(
    ("view", "within_10", "within_20", "most_wrong"),
    [
        ("two-way", 100, 100, 0),
        ("one-way", 43, 56, 25),
        ("mid-flow", 25, 37, 0),
        ("acks", 43, 53, 35),
    ],
)
def test_video_web_interactive_and_wifi(view, within_10, within_20, most_wrong):
    found = percentages("everyday", view, "auto")
    assert found[0] >= within_10 and found[1] >= within_20 and found[2] <= most_wrong, found


@pytest.mark.parametrize(
    ("name", "view", "spins", "within_20", "most_wrong"),
    [
        ("aioquic", "two-way", True, 100, 0),
        ("aioquic", "one-way", True, 100, 0),
        ("aioquic", "two-way", False, 100, 0),
        ("aioquic", "one-way", False, 83, 0),
        ("ngtcp2", "two-way", False, 83, 0),
        ("ngtcp2", "one-way", False, 16, 0),
    ],
)
def test_quic(name, view, spins, within_20, most_wrong):
    recording = Path(__file__).with_name("quic") / name
    frames = read_frames(recording)
    with as_file(take_view(frames if spins else frames.without_spin(), view)) as capture:
        found = score(recording, flowrtt.read(capture).flows).percentages()
    assert found[1] >= within_20 and found[2] <= most_wrong, found
