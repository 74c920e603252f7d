"""Figures, without a screen."""

from collections.abc import Sequence
from typing import Any


def new_figure(rows: int, columns: int, **options: Any) -> tuple[Any, list[Any]]:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(4 * columns, 3 * rows), layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for panel in panels:
        panel.grid(alpha=0.3)
    return figure, panels


def label(text: str) -> str:
    """Matplotlib would take a user's dollar signs for mathematics."""
    return text.replace("$", r"\$")


def start_at_zero(panels: Sequence[Any]) -> None:
    """For panels that share a y axis, once all are drawn, since a limit stops it from growing."""
    highest = max(panel.dataLim.ymax for panel in panels)
    panels[0].set_ylim(0, 1.05 * max(highest, 0.001))
