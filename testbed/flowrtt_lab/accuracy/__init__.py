"""`make accuracy`: records new traffic, and scores every method on it."""

import json
import logging
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from unittest.mock import patch

import flowrtt
from flowrtt.errors import FlowrttError
from flowrtt.methods import ONE_WAY_METHODS, is_estimator_file
from flowrtt.one_way import estimator_factory
from flowrtt.one_way.tracker import weights_file
from flowrtt.one_way.tracker.model import Model
from flowrtt.one_way.tracker.slots import ALL_SLOTS, EVIDENCE
from flowrtt.settings import Settings
from flowrtt_lab.accuracy import results
from flowrtt_lab.accuracy.everyday import HARSH_KINDS, ROUTE_KINDS, everyday_scenarios
from flowrtt_lab.accuracy.paths import carra_experiments, random_scenarios
from flowrtt_lab.accuracy.quic import QUIC_CHAT_KINDS, QUIC_KINDS
from flowrtt_lab.accuracy.scoring import Score, score
from flowrtt_lab.accuracy.views import VIEWS, as_file, take_view
from flowrtt_lab.corpus import record_missing
from flowrtt_lab.jobs import worker_pool
from flowrtt_lab.recording import read_frames
from flowrtt_lab.scenario import QUIC_SERVER_PORTS, Scenario

log = logging.getLogger("flowrtt.lab")

_WITHOUT = [f"auto without {name}" for name in EVIDENCE if name != "legs"]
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
    scenarios |= everyday_scenarios(seed, 2 * count)
    scenarios |= everyday_scenarios(f"{seed}/chat", count // 2, QUIC_CHAT_KINDS)
    return scenarios | everyday_scenarios(f"{seed}/quic", 2 * count, QUIC_KINDS)


def check_estimator(path: str) -> None:
    if not is_estimator_file(path):
        raise FlowrttError(f"--method is {path!r}; give the .py file of your own estimator")
    estimator_factory(Settings(method=path), is_live=False)


def record_all(folder: Path, seed: int, count: int) -> None:
    """Those already in the folder are kept."""
    record_missing(scenarios_of(seed, count), folder)


def _score_recording(recording: Path, own: Sequence[str]) -> dict[tuple[str, str], Score]:
    scores, frames, (arrays, thresholds) = {}, read_frames(recording), weights_file.load()
    for view in VIEWS:
        with as_file(take_view(frames, view)) as capture:
            for name in (*own, *_METHODS[view]):
                method, _, left_out = (name, "", "") if name in own else name.partition(" without ")
                ablated = Model(arrays, ALL_SLOTS & ~EVIDENCE.get(left_out, 0), thresholds)
                with patch.object(weights_file, "shipped_model", return_value=ablated):
                    flows = flowrtt.read(capture, method=method).flows
                scores[view, name] = score(recording, flows, of_acks=view == "acks")
    return scores


def _score_quic_recording(recording: Path, own: Sequence[str]) -> dict[tuple[str, str], Score]:
    scores, frames = {}, read_frames(recording)
    for view in VIEWS:
        for name in (*own, "auto", "auto without spin"):
            shown = frames.without_spin() if name == "auto without spin" else frames
            method = name if name in own else "auto"
            with as_file(take_view(shown, view)) as capture:
                flows = flowrtt.read(capture, method=method, quic_ports=QUIC_SERVER_PORTS).flows
            scores[view, name] = score(recording, flows, of_acks=view == "acks")
    return scores


def _by_group(
    groups: Mapping[Path, str], scorer: Callable[[Path], dict[tuple[str, str], Score]]
) -> results.Scores:
    scores: results.Scores = defaultdict(lambda: defaultdict(list))
    with worker_pool() as pool:
        scored = list(pool.map(scorer, groups))
    for group, result in [
        *zip(groups.values(), scored, strict=True),
        *(("all", r) for r in scored),
    ]:
        for key, one in result.items():
            if one.windows:
                scores[key][group].append(one)
    return scores


def score_all(folder: Path, plot: Path, own: Sequence[str] = ()) -> None:
    """`own` are the files of a user's estimators, to score beside the built-in methods."""
    tcp, quic = {}, {}
    for path in sorted(folder.glob("*.json")):
        description = json.loads(path.read_text())
        if stacks := {flow.get("quic") for flow in description.get("flows", ())} - {None, ""}:
            quic[path.with_suffix("")] = f"{description['group']}, {' and '.join(sorted(stacks))}"
        else:
            tcp[path.with_suffix("")] = description["group"]
    if not (tcp or quic):
        raise FlowrttError(f"{folder} has no recordings; make some with `flowrtt-lab record`")
    scores = _by_group(tcp, partial(_score_recording, own=own))
    quic_scores = _by_group(quic, partial(_score_quic_recording, own=own))
    if not (scores or quic_scores):
        raise FlowrttError("the recordings are too short to score; make them 15 s or longer")
    if scores:
        results.print_table(scores)
        print()
        results.print_checks(scores)
        results.plot(scores, plot, (*ONE_WAY_METHODS, *own))
        print(f"\nError CDFs: {plot}\n")
    if quic_scores:
        results.print_table(quic_scores)
        print()
        results.print_answers(quic_scores, "auto without spin")
