"""Other ways in which a recording's flows could have looked, with the same true RTT.

A network that saw only this testbed's hosts and timing would learn their habits as if they were
TCP's.
"""

from collections.abc import Iterator

import numpy as np

from flowrtt.one_way.estimator import Floats
from flowrtt_lab.accuracy.paths import Dice
from flowrtt_lab.accuracy.views import take_view
from flowrtt_lab.frames import Frames
from flowrtt_lab.scenario import Disguise

# In milliseconds, and as often as we expect to meet each.
_TICKS = (1,) * 14 + (0.001, 0.001, 4, 4, 10, 10, 100, 1000 / 1024, 2)


def _tick_ms(dice: Dice, inexact: float) -> float:
    """That share of hosts have a clock that loses or gains several percent."""
    error = dice.uniform(-0.03, 0.12) if dice.random() < inexact else dice.gauss(0, 60e-6)
    return dice.choice(_TICKS) * (1 + error)


def _disguise(dice: Dice) -> Disguise:
    return Disguise(
        sender_tick_ms=_tick_ms(dice, 0.04),
        receiver_tick_ms=_tick_ms(dice, 0.2),
        offload_us=dice.choice([0, 0, dice.between(50, 1000)]),
        strips_timestamps=dice.random() < 0.2,
    )


def _stalled(times: Floats, dice: Dice, rtt: float) -> Floats:
    """A busy observer stamps packets late and in bunches, at random or on a timer."""
    every = dice.between(0.001, 0.2)
    length = min(dice.between(0.05, 1) * every, dice.between(0.02, 0.4) * rtt)
    random = np.random.default_rng(dice.getrandbits(32))
    count = int(np.ptp(times) / every) + 2
    gaps = random.exponential(every, 2 * count) if dice.random() < 0.4 else np.full(count, every)
    ends = np.r_[times.min() + np.cumsum(gaps), np.inf]
    next_end = ends[np.searchsorted(ends, times)]
    waits = np.where(next_end - times < length, next_end - times, 0)
    return times + 0.97 * waits  # they keep their order, a little apart


def _with_late_handshakes(frames: Frames, times: Floats, dice: Dice) -> Floats:
    """As if a radio had been asleep, or a host slow to answer."""
    for syn in np.flatnonzero(frames.is_syn):
        times[syn] -= dice.choice([0, 0, 0, dice.between(0.001, 0.03), dice.between(0.005, 0.9)])
    return times


def _varied(frames: Frames, dice: Dice, rtt: float) -> Frames:
    frames = frames.disguised(_disguise(dice))
    times = _stalled(frames.times, dice, rtt) if dice.random() < 0.7 else frames.times
    return frames.retimed(_with_late_handshakes(frames, times, dice))


def captures(frames: Frames, dice: Dice, least_rtt: float) -> Iterator[tuple[str, Frames]]:
    """Each with the name of its view."""
    data, acks = take_view(frames, "one-way"), take_view(frames, "acks")

    def joined_late(frames: Frames) -> Frames:
        return frames.only(frames.times > frames.times.min() + dice.uniform(2, 8))

    yield "one-way", data
    yield "acks", acks
    for _ in range(2):
        yield "one-way", _varied(data, dice, least_rtt)
        yield (
            "mid-flow",
            joined_late(_varied(data, dice, least_rtt) if dice.random() < 0.7 else data),
        )
        varied = _varied(acks, dice, least_rtt)
        yield "acks", joined_late(varied) if dice.random() < 0.2 else varied
    if dice.random() < 0.4:  # with timestamps, a two-way flow needs no tracker
        yield "two-way", frames.disguised(Disguise(strips_timestamps=True))
