"""Floors under the README's headline scores, on small recordings of real Linux TCP.

`flowrtt-lab record` made each from the scenario beside it. Nothing was fitted to them. A capture
always gives the same result, so raise a floor when a change improves on it.
"""

from pathlib import Path

import numpy as np
import pytest

import flowrtt
from flowrtt_lab.accuracy.scoring import score
from flowrtt_lab.accuracy.views import viewed

RECORDINGS = [path.with_suffix("") for path in Path(__file__).parent.glob("recordings/*.json")]


@pytest.mark.parametrize(
    ("view", "method", "within_10", "within_20", "most_wrong"),
    [
        ("two-way", "auto", 100, 100, 0),
        ("two-way", "ale", 100, 100, 0),
        ("one-way", "auto", 88, 100, 0),
        ("mid-flow", "auto", 88, 100, 0),
        ("mid-flow", "lomb", 33, 44, 56),
        ("mid-flow", "clustering", 61, 77, 23),
        ("mid-flow", "clustering-batch", 77, 83, 17),
        ("mid-flow", "frequency", 66, 66, 34),
    ],
)
def test_percent_of_windows(view, method, within_10, within_20, most_wrong):
    scores = []
    for recording in RECORDINGS:
        with viewed(recording, view) as capture:
            scores.append(score(recording, flowrtt.read(capture, method=method).flows))
    found = np.mean([one.percentages() for one in scores], axis=0)
    assert found[0] >= within_10 and found[1] >= within_20 and found[2] <= most_wrong, found
