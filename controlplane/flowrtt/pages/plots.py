"""Plots, as the data that plots.js hands to plotly.js. An empty one is left out.

plotly.js reads markup in titles and names, so users' text never goes into a plot.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

Plot = dict[str, Any]


def trace(
    name: str, x: ArrayLike | Sequence[str], y: Any, style: str = "line", keeps_zeros: bool = False
) -> Plot | None:
    """`x` is numbers or dates, and `y` has NaN or None where the line is to break."""
    values, places = np.asarray(y, float), np.asarray(x)
    if np.isnan(values).all() or not (keeps_zeros or np.nan_to_num(values).any()):
        return None
    digits = 8 if style in ("dots", "crosses") else 4
    return {
        "name": name,
        "x": (places if places.dtype.kind == "U" else np.round(places, 6)).tolist(),
        "y": [float(f"{v:.{digits}g}") if v == v else None for v in values.tolist()],
        "style": style,
    }


def plot(
    title: str,
    axes: tuple[str, str],
    traces: Iterable[Plot | None],
    fewest_points: int = 2,
    **options: Any,
) -> Iterator[Plot]:
    """The options are `log`, `timed` for those that zoom together, the `range` and the `gaps` of
    the x axis, and a `top` that the y axis reaches at least.
    """
    shown = [one for one in traces if one]
    if any(sum(y is not None for y in one["y"]) >= fewest_points for one in shown):
        yield {"title": title, "x": axes[0], "y": axes[1], "traces": shown, **options}
