"""Turns the history's sums into `period` records, and puts those in order."""

from collections.abc import Iterable, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from flowrtt._native import lib
from flowrtt.errors import FlowrttError
from flowrtt.history import grades
from flowrtt.history.figures import Figures, Numbers, all_bytes, percentile, ratio
from flowrtt.history.minute import GROUP, HOST, Subject
from flowrtt.history.reader import Steps, Sums
from flowrtt.records import Period
from flowrtt.rows.names import SIDE_VERDICTS

FIELDS = [field.name for field in fields(Period)]
_SHORT_NAMES = {"rtt": "rtt_p95_ms", "loss": "loss_percent", "bytes": "data_bytes", "name": "group"}


def _decimals(values: Numbers) -> list[float | None]:
    """To three digits, which is as exact as the stored delays are."""
    return [float(f"{x:.3g}") if x == x else None for x in values.tolist()]


def _whole(values: Numbers, is_known: Any = True) -> list[int | None]:
    return [round(x) if x == x else None for x in np.where(is_known, values, np.nan).tolist()]


def _verdicts(figures: Figures) -> list[str | None]:
    names = "data_packets lost_local lost_remote local_queue_ms remote_queue_ms least_rtt_ms"
    rows = figures[names.split()].tolist()
    return [SIDE_VERDICTS[lib.side_faults_of(*row)] if row[0] > 0 else None for row in rows]


def _delays(figures: Figures) -> dict[str, list[float | None]]:
    columns = {
        f"{name}_p{percent}_ms": percentile(figures, f"{name}_ms", percent / 100)
        for name in ("local", "remote", "rtt")
        for percent in (50, 95)
    }
    means = "idle_rtt_ms", "loaded_rtt_ms", "local_queue_ms", "remote_queue_ms"
    return {name: _decimals(x) for name, x in (columns | {n: figures[n] for n in means}).items()}


def _traffic(figures: Figures, watched_s: Numbers) -> dict[str, Any]:
    size, is_watched, has_losses = all_bytes(figures), watched_s > 0, figures["data_packets"] > 0
    has_sides = (figures["download_bytes"] + figures["upload_bytes"] > 0) | (size == 0)
    return {
        "legs_share": _decimals(ratio(figures["legs_bytes"], size)),
        "data_bytes": _whole(size, is_watched),
        "rate_bps": _whole(ratio(8 * size, watched_s)),
        "download_bps": _whole(ratio(8 * figures["download_bytes"], watched_s), has_sides),
        "upload_bps": _whole(ratio(8 * figures["upload_bytes"], watched_s), has_sides),
        "loss_percent": _decimals(grades.loss_percent(figures)),
        **{
            name: _whole(np.maximum(figures[name], 0), has_losses)
            for name in ("data_packets", "lost_local", "lost_remote")
        },
        **{name: _whole(figures[name], is_watched) for name in ("judged_minutes", "bad_minutes")},
    }


def _judgement(figures: Figures) -> dict[str, Any]:
    found = grades.judge(figures)
    return {f"{name}_score": _whole(scores) for name, scores in found.scores.items()} | {
        "cause": [grades.CAUSES[n] for n in found.causes.tolist()],
        "cause_side": [grades.SIDES[n] for n in found.sides.tolist()],
        "side_verdict": _verdicts(figures),
    }


def periods_of(steps: Steps, subjects: Sequence[Subject], sums: Sums) -> list[Period]:
    own, watched_s = [subjects[n] for n in sums.subjects.tolist()], steps.watched_s[sums.steps]
    columns: dict[str, Any] = {
        "start": steps.edges[sums.steps].astype(float).tolist(),
        "end": steps.edges[sums.steps + 1].astype(float).tolist(),
        "watched_s": watched_s.round(3).tolist(),
        "group": [s.name if s.kind == GROUP else s.group for s in own],
        "host": [s.name if s.kind == HOST else None for s in own],
    }
    columns |= _delays(sums.figures) | _traffic(sums.figures, watched_s) | _judgement(sums.figures)
    return list(map(Period, *(columns[name] for name in FIELDS)))


def lowest_score(period: Period) -> int | None:
    scores = [getattr(period, f"{name}_score") for name in grades.REQUIREMENTS]
    return None if None in scores else min(scores)


def cause_text(period: Period) -> str | None:
    """Such as "local queueing"."""
    if not period.cause:
        return None
    side = f"{period.cause_side} " if period.cause_side in ("local", "remote") else ""
    cause = f"long {side}RTT" if period.cause == "long-rtt" else side + period.cause
    return cause + ", both sides" * (period.cause_side == "both")


def has_mendable_cause(period: Period) -> bool:
    """Nobody can mend the distance to a server."""
    return period.cause_side == "local" if period.cause == "long-rtt" else bool(period.cause)


def worst_first(periods: Iterable[Period]) -> list[Period]:
    """By their bad minutes, and then by their lowest score. A long RTT to distant servers counts
    for less than trouble that can be mended, and those that could not be judged come last.
    """

    def badness(period: Period) -> tuple[float, ...]:
        score = lowest_score(period)
        return (
            period.bad_minutes or 0,
            score is not None,
            has_mendable_cause(period),
            -(score or 0),
            period.rtt_p95_ms or 0,
        )

    return sorted(periods, key=badness, reverse=True)


def sort_field(text: str) -> str:
    """The field that a name such as `rtt`, `games` or `upload` stands for."""
    key = text.lower().replace("-", "_")
    meant = [_SHORT_NAMES.get(key, key), *(key + end for end in ("_ms", "_bps", "_score"))]
    if not (found := [name for name in meant if name in FIELDS]):
        raise FlowrttError(f"cannot sort by {text!r}; choose one of {', '.join(FIELDS)}")
    return found[0]
