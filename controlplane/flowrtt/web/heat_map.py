"""Who had bad minutes when: a row for each group or host, and a cell for each step."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from flowrtt.history.calendar import time_text
from flowrtt.history.minute import Subject
from flowrtt.history.question import Question
from flowrtt.history.reader import History
from flowrtt.pages.markup import Html, joined, tag
from flowrtt.web.charts import in_steps
from flowrtt.web.request import Request, between

MOST_ROWS = 30
_MOST_STEPS, _MOST_MINUTES = 72, 6 * 60
# By the classes of live.css.
_LEGEND = {
    "fine": "no bad minutes",
    "some": "under a tenth bad",
    "many": "under half bad",
    "most": "half or more bad",
    "quiet": "too little traffic",
    "unwatched": "not watched",
}


def _level(watched_s: float, judged: float, bad: float) -> str:
    if not judged:
        return "quiet" if watched_s else "unwatched"
    return (
        "most" if 2 * bad >= judged else "many" if 10 * bad >= judged else "some" if bad else "fine"
    )


def heat_map(
    request: Request, history: History, period: Question, subjects: Sequence[Subject]
) -> Html:
    steps = history.steps(in_steps(history, period, _MOST_STEPS, _MOST_MINUTES).edges())
    sums, edges = history.sums(steps, subjects), steps.edges.tolist()
    minutes = np.zeros((len(subjects), len(edges) - 1, 2), int)
    for n, name in enumerate(("judged_minutes", "bad_minutes")):
        minutes[sums.subjects, sums.steps, n] = sums.figures[name]
    starts = [time_text(edge) for edge in edges]
    times = [between(start, end) for start, end in pairwise(edges)]

    def cell(subject: Subject, step: int, judged: int, bad: int) -> Html:
        level = _level(steps.watched_s[step], judged, bad)
        what = f"{bad} of {judged} minutes bad" if judged else _LEGEND[level]
        address = (
            request.other(subject.kind, {"name": subject.name, **times[step]}) if judged else None
        )
        # The keyboard reaches the same figures by the row's name, without a stop at every cell.
        return tag("a", class_=level, title=f"{starts[step]}: {what}", href=address, tabindex=-1)

    def row(subject: Subject, own: list[list[int]]) -> Html:
        label = subject.name + (f" {subject.group}" if subject.group else "")
        cells = (cell(subject, step, *counts) for step, counts in enumerate(own))
        return joined(
            tag("a", label, href=request.other(subject.kind, {"name": subject.name}), title=label),
            tag("div", cells, class_="cells", aria_hidden="true"),
        )

    middle = time_text((edges[0] + edges[-1]) / 2)
    axis = tag(
        "div", (tag("span", text[5:]) for text in (starts[0], middle, starts[-1])), class_="times"
    )
    legend = (tag("span", tag("i", class_=level), text) for level, text in _LEGEND.items())
    return joined(
        tag(
            "div", map(row, subjects, minutes.tolist()), tag("span"), axis, class_="heat", id="heat"
        ),
        tag("p", legend, class_="note legend"),
    )
