"""Figures, without a screen."""

from typing import Any


def new_figure(rows: int, columns: int, **options: Any) -> tuple[Any, list[Any]]:
    from matplotlib import rcParams
    from matplotlib.figure import Figure

    rcParams["text.parse_math"] = False  # a $ in a policy's name is just that
    figure = Figure(figsize=(4 * columns, 3 * rows), layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for panel in panels:
        panel.grid(alpha=0.3)
    return figure, panels
