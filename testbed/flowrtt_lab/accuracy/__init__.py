"""`make accuracy`: records new traffic, and scores every method on it."""

import json
import logging
from collections import defaultdict
from pathlib import Path
from unittest.mock import patch

import flowrtt
from flowrtt.errors import FlowrttError
from flowrtt.methods import ONE_WAY_METHODS
from flowrtt.one_way.tracker import model
from flowrtt_lab.accuracy import results
from flowrtt_lab.accuracy.everyday import HARSH_KINDS, ROUTE_KINDS, everyday_scenarios
from flowrtt_lab.accuracy.paths import carra_experiments, random_scenarios
from flowrtt_lab.accuracy.scoring import Score, score
from flowrtt_lab.accuracy.views import VIEWS, as_file, take_view
from flowrtt_lab.corpus import record_missing
from flowrtt_lab.jobs import worker_pool
from flowrtt_lab.recording import read_frames
from flowrtt_lab.scenario import Scenario

log = logging.getLogger("flowrtt.lab")

_WITHOUT = [f"auto without {name}" for name in model.EVIDENCE if name != "legs"]
_METHODS = {
    "two-way": ("auto", "ale", "handshake"),
    "one-way": (*ONE_WAY_METHODS, "handshake", *_WITHOUT),
    "mid-flow": (*ONE_WAY_METHODS, *_WITHOUT),
    "acks": ("auto", "handshake", *_WITHOUT),
}


def scenarios_of(seed: int, count: int) -> dict[str, Scenario]:
    """`count` random bulk ones, and the other kinds in proportion."""
    scenarios = carra_experiments() | random_scenarios(seed, count)
    scenarios |= everyday_scenarios(f"{seed}/harsh", count // 2, HARSH_KINDS)
    scenarios |= everyday_scenarios(f"{seed}/routes", count // 5, ROUTE_KINDS)
    return scenarios | everyday_scenarios(seed, 2 * count)


def record_all(folder: Path, seed: int, count: int) -> None:
    """Those already in the folder are kept."""
    record_missing(scenarios_of(seed, count), folder)


def _score_recording(recording: Path) -> dict[tuple[str, str], Score]:
    scores, frames, arrays = {}, read_frames(recording), model.load_arrays()
    for view in VIEWS:
        with as_file(take_view(frames, view)) as capture:
            for name in _METHODS[view]:
                method, _, left_out = name.partition(" without ")
                ablated = model.Model(arrays, model.ALL_SLOTS & ~model.EVIDENCE.get(left_out, 0))
                with patch.object(model, "shipped_model", return_value=ablated):
                    flows = flowrtt.read(capture, method=method).flows
                scores[view, name] = score(recording, flows, of_acks=view == "acks")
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
