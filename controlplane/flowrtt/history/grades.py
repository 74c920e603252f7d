"""Grades for calls, games and video, by the formula of the IETF's Quality of Outcome draft.

The draft (draft-ietf-ippm-qoo) leaves the requirements of each application open, so the ones here
are flowrtt's own. Throughput is left out, since a monitor sees only what was used.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowrtt.history.figures import Figures, Indices, Numbers, percentile, ratio


class Requirement(NamedTuple):
    """Each pair is the most that is still perfect, and the least that is unusable."""

    rtt_p95_ms: tuple[float, float]
    loss_percent: tuple[float, float]


REQUIREMENTS = {
    "calls": Requirement((100, 400), (1, 5)),
    "games": Requirement((50, 200), (0.5, 3)),
    "video": Requirement((200, 1000), (1, 6)),
}
GRADES = {"good": 80, "fair": 50, "poor": 20, "bad": 0}  # each with its lowest score
# A few handshakes say nothing about the latency under load.
FEWEST_SECONDS, FEWEST_BYTES = 5, 50_000
# With fewer of both, one lost packet more or less would change the grade.
_FEWEST_PACKETS, _FEWEST_LOST = 500, 10
# The RTT is put down to a queue if its 95th percentile is this many times its idle value.
_QUEUEING_RATIO = 1.5
_BOTH_RATIO = 2  # both sides are named unless one has this many times the trouble of the other

# A long RTT was long even at its least: a distant server, or a queue that never emptied.
CAUSES = None, "loss", "queueing", "long-rtt"
_NONE, _LOSS, _QUEUEING, _LONG_RTT = range(4)
SIDES = None, "local", "remote", "both"
_LOCAL, _REMOTE, _BOTH = range(1, 4)


class Judgement(NamedTuple):
    """Each array has an entry for each row of the figures."""

    scores: dict[str, Numbers]  # from 0 to 100, or NaN if there was too little traffic to judge
    causes: Indices  # why the lowest grade is not good, as an index into CAUSES
    sides: Indices  # where that cause lies, as an index into SIDES
    is_bad: NDArray[np.bool_]  # that cause has made a grade poor or bad, and could be mended


def grade_of(score: float | None) -> str | None:
    return None if score is None else next(g for g, least in GRADES.items() if score >= least)


def loss_percent(figures: Figures) -> Numbers:
    lost = figures["other_lost"] + figures["lost_local"] + figures["lost_remote"]
    return 100 * ratio(np.maximum(lost, 0), figures["other_packets"] + figures["data_packets"])


def _score(values: Numbers, perfect: float, unusable: float) -> Numbers:
    return np.floor(100 * np.clip((unusable - values) / (unusable - perfect), 0, 1))


def _judged_rtts(figures: Figures) -> Numbers:
    is_enough = figures["timed_seconds"] >= FEWEST_SECONDS
    is_enough &= figures["timed_bytes"] >= FEWEST_BYTES
    return np.where(is_enough, percentile(figures, "rtt_ms", 0.95), np.nan)


def _judged_loss(figures: Figures) -> Numbers:
    loss, packets = loss_percent(figures), figures["other_packets"] + figures["data_packets"]
    is_enough = (packets >= _FEWEST_PACKETS) | (loss * packets >= 100 * _FEWEST_LOST)
    return np.where(is_enough, loss, 0)


def _side_with_more(local: Numbers, remote: Numbers) -> Indices:
    has_more = [local > _BOTH_RATIO * remote, remote > _BOTH_RATIO * local, local + remote > 0]
    return np.select(has_more, [_LOCAL, _REMOTE, _BOTH], _NONE)


def _sides(figures: Figures, causes: Indices) -> Indices:
    legs = [percentile(figures, name, 0.95) for name in ("local_ms", "remote_ms")]
    # Without its queue, a leg is no longer than it often was, nor than the whole idle RTT.
    queues = [
        leg - np.fmin(percentile(figures, name, 0.1), figures["idle_rtt_ms"])
        for leg, name in zip(legs, ("local_ms", "remote_ms"), strict=True)
    ]
    lost = [np.maximum(figures[name], 0) for name in ("lost_local", "lost_remote")]
    sides: Indices = np.choose(
        causes, [_NONE, *(_side_with_more(*x) for x in (lost, queues, legs))]
    )
    has_sides = np.where(
        causes == _LOSS,
        sum(lost) >= figures["other_lost"],
        2 * figures["legs_bytes"] >= figures["timed_bytes"],
    )
    return sides * has_sides


def judge(figures: Figures) -> Judgement:
    rtts, losses = _judged_rtts(figures), _judged_loss(figures)
    by_rtt = [_score(rtts, *needs.rtt_p95_ms) for needs in REQUIREMENTS.values()]
    by_loss = [_score(losses, *needs.loss_percent) for needs in REQUIREMENTS.values()]
    scores = dict(zip(REQUIREMENTS, np.minimum(by_rtt, by_loss), strict=True))
    latency, loss = np.min(by_rtt, axis=0), np.min(by_loss, axis=0)
    is_good = ~(np.minimum(latency, loss) < GRADES["good"])
    is_queue = rtts >= _QUEUEING_RATIO * figures["idle_rtt_ms"]
    # Loss that lowers a grade is named even beside a long RTT, since loss can be mended.
    is_loss = (loss < GRADES["good"]) & ((loss <= latency) | ~is_queue)
    causes = np.select([is_good, is_loss, is_queue], [_NONE, _LOSS, _QUEUEING], _LONG_RTT)
    sides = _sides(figures, causes)
    can_be_mended = np.where(causes == _LONG_RTT, sides == _LOCAL, causes != _NONE)
    is_bad = can_be_mended & (np.where(is_loss, loss, latency) < GRADES["fair"])
    return Judgement(scores, causes, sides, is_bad)


def count_minutes(figures: Figures) -> None:
    """Fills in the counts of minutes, for figures that each cover one minute."""
    figures["judged_minutes"] = ~np.isnan(_judged_rtts(figures))
    figures["bad_minutes"] = judge(figures).is_bad
