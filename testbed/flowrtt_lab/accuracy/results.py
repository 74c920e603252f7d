"""The scores as a table and as plots."""

from pathlib import Path

import numpy as np

from flowrtt.common.plotting import label, new_figure
from flowrtt.methods import ONE_WAY_METHODS
from flowrtt_lab.accuracy.scoring import CONFIDENT, Score
from flowrtt_lab.accuracy.views import VIEWS

Scores = dict[tuple[str, str], dict[str, list[Score]]]  # by view and method, then by group


def print_table(scores: Scores) -> None:
    groups = list(next(iter(scores.values())))
    print("Percent of 5 s windows within 10% / within 20% / more than 20% off\n")
    print("| View | Method |", " | ".join(groups), "|\n|" + " --- |" * (len(groups) + 2))
    for (view, method), by_group in scores.items():
        means = (np.mean([s.percentages() for s in by_group[group]], axis=0) for group in groups)
        cells = ("/".join(f"{percent:.0f}" for percent in mean[:3]) for mean in means)
        print(f"| {view} | {method} |", " | ".join(cells), "|")


def print_checks(scores: Scores) -> None:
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


def plot(scores: Scores, path: Path) -> None:
    groups = list(scores["mid-flow", "auto"])
    figure, panels = new_figure(-(-len(groups) // 4), 4)
    for panel, group in zip(panels, groups, strict=False):
        limits = np.linspace(0, 0.5, 101)
        for method in ONE_WAY_METHODS:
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
