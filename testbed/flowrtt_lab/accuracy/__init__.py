"""`make accuracy`: records new traffic, and scores every method on it."""

import json
import logging
import os
from collections import defaultdict
from pathlib import Path
from unittest.mock import patch

import numpy as np

import flowrtt
from flowrtt.errors import FlowrttError
from flowrtt.estimators import evidence
from flowrtt_lab.accuracy.paths import carra_experiments, random_scenarios
from flowrtt_lab.accuracy.scoring import CONFIDENT, VIEWS, Score, score, viewed
from flowrtt_lab.jobs import worker_pool
from flowrtt_lab.recording import part, record

log = logging.getLogger("flowrtt.lab")

_ONE_WAY = ("auto", "lomb", "clustering", "clustering-batch", "frequency")
_METHODS = {
    "two-way": ("auto", "ale", "handshake"),
    "one-way": (*_ONE_WAY, "handshake"),
    "mid-flow": (*_ONE_WAY, *(f"auto without {name}" for name in evidence.SOURCES)),
}
Scores = dict[tuple[str, str], dict[str, list[Score]]]  # by view and method, then by group


def record_all(folder: Path, seed: int, count: int) -> None:
    """Those already in the folder are kept."""
    scenarios = carra_experiments() | random_scenarios(seed, count)
    missing = [
        (s, folder / name)
        for name, s in scenarios.items()
        if not part(folder / name, ".json").exists()
    ]
    log.info("recording %d scenarios in %s", len(missing), folder)
    is_fast = [scenario.far.mbps > 500 for scenario, _ in missing]
    with worker_pool(2 * (os.cpu_count() or 1)) as pool:
        for job in [
            pool.submit(record, *m) for m, fast in zip(missing, is_fast, strict=True) if not fast
        ]:
            job.result()
    for scenario, path in (m for m, fast in zip(missing, is_fast, strict=True) if fast):
        record(scenario, path)  # alone, because it needs the processors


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


def _print_table(scores: Scores) -> None:
    groups = list(next(iter(scores.values())))
    print("Percent of 5 s windows within 10% / within 20% / more than 20% off\n")
    print("| View | Method |", " | ".join(groups), "|\n|" + " --- |" * (len(groups) + 2))
    for (view, method), by_group in scores.items():
        means = (np.mean([s.percentages() for s in by_group[group]], axis=0) for group in groups)
        cells = ("/".join(f"{percent:.0f}" for percent in mean[:3]) for mean in means)
        print(f"| {view} | {method} |", " | ".join(cells), "|")


def _print_checks(scores: Scores) -> None:
    for view in VIEWS:
        errors = np.abs([e for s in scores[view, "auto"]["all"] for e in s.confident])
        share = f"{np.mean(errors <= 0.1):.1%}" if errors.size else "none"
        confident = f"{errors.size} records with confidence >= {CONFIDENT}"
        print(f"{view}, auto: of {confident}, {share} are within 10%")
    for method in ("auto", "clustering", "frequency"):
        for group, members in scores["mid-flow", method].items():
            errors = np.abs([e for s in members for e in s.flights])
            if group in ("bursty", "classic") and errors.size:
                error = f"{np.median(errors):.1%}"
                print(f"mid-flow, {method}, {group}: median error of flight_bytes {error}")


def _plot(scores: Scores, path: Path) -> None:
    from flowrtt.plotting import label, new_figure

    groups = list(scores["mid-flow", "auto"])
    figure, panels = new_figure(-(-len(groups) // 4), 4)
    for panel, group in zip(panels, groups, strict=False):
        limits = np.linspace(0, 0.5, 101)
        for method in _ONE_WAY:
            sizes = (np.abs(s.windows)[:, None] for s in scores["mid-flow", method][group])
            panel.plot(
                100 * limits, 100 * np.mean([(e <= limits).mean(0) for e in sizes], 0), label=method
            )
        panel.set(
            title=label(f"{group}, mid-flow"),
            xlabel="error (%)",
            ylabel="windows (%)",
            ylim=(0, 101),
        )
    for unused in panels[len(groups) :]:
        unused.remove()
    panels[0].legend()
    figure.savefig(path)


def score_all(folder: Path, plot: Path) -> None:
    descriptions = sorted(folder.glob("*.json"))
    if not descriptions:
        raise FlowrttError(f"{folder} has no recordings; make some with `flowrtt-lab record`")
    scores: Scores = defaultdict(lambda: defaultdict(list))
    with worker_pool() as pool:
        results = list(pool.map(_score_recording, [path.with_suffix("") for path in descriptions]))
    groups = [json.loads(path.read_text())["group"] for path in descriptions]
    for group, result in [*zip(groups, results, strict=True), *(("all", r) for r in results)]:
        for key, one in result.items():
            if one.windows:
                scores[key][group].append(one)
    if not scores:
        raise FlowrttError("the recordings are too short to score; make them 15 s or longer")
    _print_table(scores)
    print()
    _print_checks(scores)
    _plot(scores, plot)
    print(f"\nError CDFs: {plot}")
