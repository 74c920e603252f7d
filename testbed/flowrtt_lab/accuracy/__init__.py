"""`make accuracy`: records new traffic, and scores every method on it."""

import json
import logging
from collections import defaultdict
from pathlib import Path
from unittest.mock import patch

import flowrtt
from flowrtt.errors import FlowrttError
from flowrtt.methods import ONE_WAY_METHODS
from flowrtt.one_way.tracker import evidence
from flowrtt_lab.accuracy import results
from flowrtt_lab.accuracy.everyday import everyday_scenarios
from flowrtt_lab.accuracy.paths import carra_experiments, random_scenarios
from flowrtt_lab.accuracy.scoring import VIEWS, Score, score, viewed
from flowrtt_lab.corpus import record_missing
from flowrtt_lab.jobs import worker_pool

log = logging.getLogger("flowrtt.lab")

_METHODS = {
    "two-way": ("auto", "ale", "handshake"),
    "one-way": (*ONE_WAY_METHODS, "handshake"),
    "mid-flow": (*ONE_WAY_METHODS, *(f"auto without {name}" for name in evidence.SOURCES)),
}


def record_all(folder: Path, seed: int, count: int) -> None:
    """Those already in the folder are kept."""
    scenarios = carra_experiments() | random_scenarios(seed, count)
    record_missing(scenarios | everyday_scenarios(seed, 2 * count), folder)


def _score_recording(recording: Path) -> dict[tuple[str, str], Score]:
    scores = {}
    for view in VIEWS:
        with viewed(recording, view) as capture:
            for name in _METHODS[view]:
                method, _, left_out = name.partition(" without ")
                with patch.dict(evidence.SOURCES):
                    evidence.SOURCES.pop(left_out, None)
                    scores[view, name] = score(
                        recording, flowrtt.read(capture, method=method).flows
                    )
    return scores


def score_all(folder: Path, plot: Path) -> None:
    descriptions = sorted(folder.glob("*.json"))
    if not descriptions:
        raise FlowrttError(f"{folder} has no recordings; make some with `flowrtt-lab record`")
    scores: results.Scores = defaultdict(lambda: defaultdict(list))
    with worker_pool() as pool:
        scored = list(pool.map(_score_recording, [path.with_suffix("") for path in descriptions]))
    groups = [json.loads(path.read_text())["group"] for path in descriptions]
    for group, result in [*zip(groups, scored, strict=True), *(("all", r) for r in scored)]:
        for key, one in result.items():
            if one.windows:
                scores[key][group].append(one)
    if not scores:
        raise FlowrttError("the recordings are too short to score; make them 15 s or longer")
    results.print_table(scores)
    print()
    results.print_checks(scores)
    results.plot(scores, plot)
    print(f"\nError CDFs: {plot}")
