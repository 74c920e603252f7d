"""The scores as a table and as plots."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from flowrtt_lab.accuracy.scoring import CONFIDENT, Score
from flowrtt_lab.accuracy.views import VIEWS
from flowrtt_lab.plotting import label, new_figure

Scores = dict[tuple[str, str], dict[str, list[Score]]]  # by view and method, then by group


def _cell(members: list[Score]) -> str:
    if not members:
        return "-"
    means = np.mean([score.percentages() for score in members], axis=0)
    return "/".join(f"{percent:.0f}" for percent in means[:3])


def print_table(scores: Scores) -> None:
    groups = list(next(iter(scores.values())))
    print("Percent of 5 s windows within 10% / within 20% / more than 20% off\n")
    print("| View | Method |", " | ".join(groups), "|\n|" + " --- |" * (len(groups) + 2))
    for (view, method), by_group in scores.items():
        cells = (_cell(by_group.get(group, [])) for group in groups)
        print(f"| {view} | {method} |", " | ".join(cells), "|")


def _percent(is_so: ArrayLike) -> str:
    return f"{np.mean(is_so):.1%}" if np.size(is_so) else "-"  # type: ignore[arg-type]


def print_answers(scores: Scores, method: str = "auto") -> None:
    print(
        "| View | Group | Seconds answered | First estimate, median and 90th percentile "
        f"| Records with confidence >= {CONFIDENT} | Within 10% | Off twofold |\n|" + " --- |" * 7
    )
    for view in VIEWS:
        for group, members in scores[view, method].items():
            errors = np.array([error for score in members for error in score.confident])
            firsts = [first for score in members for first in score.first_answers_s] or [np.inf]
            waits = np.quantile(firsts, (0.5, 0.9), method="higher")
            cells = (
                _percent([answered for score in members for answered in score.answered]),
                ", ".join(f"{wait:.0f} s" if wait < np.inf else "never" for wait in waits),
                str(errors.size),
                _percent(np.abs(errors) <= 0.1),
                _percent((errors <= -0.5) | (errors >= 1)),
            )
            print(f"| {view} | {group} |", " | ".join(cells), "|")


def print_checks(scores: Scores) -> None:
    print_answers(scores)
    print()
    for method in ("auto", "clustering", "frequency"):
        for group, members in scores["mid-flow", method].items():
            errors = np.abs([e for s in members for e in s.flights])
            if group in ("bursty", "classic") and errors.size:
                error = f"{np.median(errors):.1%}"
                print(f"mid-flow, {method}, {group}: median error of flight_bytes {error}")


def plot(scores: Scores, path: Path, methods: Sequence[str]) -> None:
    groups = list(scores["mid-flow", "auto"])
    figure, panels = new_figure(-(-len(groups) // 4), 4)
    for panel, group in zip(panels, groups, strict=False):
        limits = np.linspace(0, 0.5, 101)
        for method in methods:
            sizes = (np.abs(s.windows)[:, None] for s in scores["mid-flow", method].get(group, []))
            panel.plot(
                100 * limits,
                100 * np.mean([(e <= limits).mean(0) for e in sizes], 0),
                label=label(method),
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
