"""Whether the tracker answers, with which RTT, and how sure it is.

The C has measured the candidates and the clues, and the networks say how likely each RTT is. All
that is decided after that is in `decide`. Times are in seconds.
"""

import math
from typing import NamedTuple

from flowrtt._native import lib
from flowrtt.one_way.estimator import Estimate
from flowrtt.one_way.tracker.model import Model
from flowrtt.one_way.tracker.slots import APERIODIC_SLOTS, EVIDENCE, SLOT_KINDS, slot_names

# A right answer is worth 1, and silence 0. A wrong RTT is worse than none, so a miss of over 20%
# costs as much as a right answer earns, and a miss of over a factor of 1.5 three times as much.
_NEAR_MISS_COST, _FAR_MISS_COST = 1, 3
_SURE_WORTH = 0.2  # below this, a direct measurement is preferred to the networks' guess
# An RTT in which a flow would send fewer segments than this is more likely the gap between packets.
_FEW_SEGMENTS = 5
# An old RTT is repeated only while the worth of the networks' guess is this close to the threshold.
_MOST_SHORTFALL = 0.4
_FRESH_S = 3  # evidence of up to this age counts in full
_HALF_CONFIDENCE_S = 90  # after so much longer, the confidence has halved
CONFIDENT = 0.8  # at this confidence or more, hardly any answer should be wrong
_MOST_CONFIDENCE, _ANSWERED_CONFIDENCE, _HELD_CONFIDENCE = 0.99, 0.6, 0.5
_HANDSHAKE, _LATEST_TURN = map(slot_names(is_quic=False).index, ("opening direct", "turns latest"))


class Earlier(NamedTuple):
    """The last estimate that rested on evidence."""

    estimate: Estimate
    age_s: float


def worth(found: "lib.Judgement") -> float:
    """What giving this RTT is expected to be worth. Below 0 it is better to say nothing."""
    near_miss, far_miss = found.within_50 - found.within_20, 1 - found.within_50
    return found.within_20 - _NEAR_MISS_COST * near_miss - _FAR_MISS_COST * far_miss


def decide(reading: "lib.Reading", networks: Model, earlier: Earlier | None) -> Estimate | None:
    clues, is_quic = reading.clues, reading.is_quic
    if not is_quic and reading.filled == EVIDENCE["legs"]:
        return None  # There is no evidence that could correct the two measured legs.
    found = networks.judge(reading)
    # QUIC does not show whether a burst waited for ACKs or for the application. So a period that
    # the handshake does not confirm is put aside, and the other candidates are judged alone.
    if is_quic and _may_be_applications_period(found.rtt, clues):
        found = networks.judge(reading, APERIODIC_SLOTS)
    rtt, value, source = found.rtt, worth(found), SLOT_KINDS[is_quic][found.slot].source

    # The networks are unsure, but QUIC's rhythm has been its ACK clock and it still sends the same
    # window in each period. That is too weak to answer with, and only confirms the earlier RTT.
    if is_quic and value < 0 and clues.clocked_rtt:
        return _repeated(earlier, clues.clocked_rtt, reading)

    # The networks are unsure, but QUIC's bursts were answered after a time that was measured twice.
    if value < _SURE_WORTH and clues.answered_rtt:
        return Estimate(clues.answered_rtt, _ANSWERED_CONFIDENCE, "tracker")

    least_worth = networks.thresholds.least_worth
    if not is_quic and not earlier and _corrects_handshake(rtt, reading):
        least_worth -= _MOST_SHORTFALL
    if value < least_worth:
        return _when_unsure(found, reading, networks, earlier)

    # A slow link or a pacing sender spaces out packets, which gives a rhythm unlike the RTT.
    is_far_off = clues.opening_rtt > 0 and not _is_within_factor(3, rtt, clues.opening_rtt)
    if source == lib.SOURCE_RHYTHM and is_far_off and _is_sparse(rtt, clues):
        return _repeated(earlier, rtt, reading)

    # A sudden change of TCP's RTT needs better evidence than an RTT that stays as it was.
    latest_rtt = earlier.estimate.rtt if earlier and earlier.age_s <= _FRESH_S else rtt
    if value < _SURE_WORTH and not is_quic and not _is_within_factor(1.5, rtt, latest_rtt):
        return _repeated(earlier, 0, reading)

    # The opening anchor alone says nothing new, so it must not replace two measured legs.
    is_held = source == lib.SOURCE_OPENING and not clues.follows_delay
    age_s = 0 if _is_followed(clues) else reading.candidates[found.slot].age
    return Estimate(
        rtt, _aged(_calibrated(found.within_10, networks), age_s), "tracker", 0, is_held, age_s
    )


def _when_unsure(
    found: "lib.Judgement", reading: "lib.Reading", networks: Model, earlier: Earlier | None
) -> Estimate | None:
    if earlier and _is_followed(reading.clues):
        # The candidates that do not follow the delay may be stale, so they cannot contradict it.
        best_guess = networks.judge(reading, EVIDENCE["change"]).rtt or found.rtt
        return _repeated(earlier, best_guess, reading)
    is_old = earlier and earlier.age_s > _FRESH_S and not reading.is_quic
    if is_old and worth(found) < networks.thresholds.least_worth - _MOST_SHORTFALL:
        return None
    return _repeated(earlier, found.rtt, reading)


def _repeated(
    earlier: Earlier | None, best_guess: float, reading: "lib.Reading"
) -> Estimate | None:
    """The earlier RTT, if nothing speaks against it. A busy flow can build a queue unseen, so its
    RTT is repeated only briefly, and QUIC's not at all.
    """
    if not earlier:
        return None
    estimate, age_s = earlier
    clues = reading.clues
    may_have_queue = not (clues.waits_for_data or _is_followed(clues))
    is_stale = may_have_queue and (reading.is_quic or age_s > _FRESH_S)
    if is_stale or (best_guess and not _is_within(0.2, best_guess, estimate.rtt)):
        return None
    confidence = _aged(min(estimate.confidence, _HELD_CONFIDENCE), age_s)
    age_s += estimate.age_s
    return estimate._replace(confidence=confidence, age_s=age_s, is_held=True, is_repeated=True)


def _corrects_handshake(rtt: float, reading: "lib.Reading") -> bool:
    """A late handshake makes the networks doubt every anchor. But a wait only ever lengthens an
    anchor, so the shortest is the one to believe if the latest turn agrees with it.
    """
    opening_rtt = reading.clues.opening_rtt
    handshake, turn = (_candidate_rtt(reading, slot) for slot in (_HANDSHAKE, _LATEST_TURN))
    if not opening_rtt or handshake < 1.2 * opening_rtt:
        return False
    return _is_within(0.05, rtt, opening_rtt) and _is_within(0.05, turn, opening_rtt)


def _candidate_rtt(reading: "lib.Reading", slot: int) -> float:
    """0 if the slot is empty."""
    return math.exp(reading.candidates[slot].log_rtt) if reading.filled >> slot & 1 else 0


def _may_be_applications_period(rtt: float, clues: "lib.Clues") -> bool:
    if clues.opening_rtt and _is_within(0.2, rtt, clues.opening_rtt):
        return False
    period = clues.burst_period
    # Bursts that come like clockwork also repeat at every multiple of their period.
    is_clockwork = clues.longest_pause < 1.15 * period
    fits_period = period > 0 and rtt > 0.6 * period and (rtt < 1.4 * period or is_clockwork)
    return fits_period or _is_sparse(rtt, clues)


def _is_followed(clues: "lib.Clues") -> bool:
    """Timestamps in ACKs follow nearly the whole path's delay, so their anchors do not grow old."""
    return bool(clues.is_acking and clues.follows_delay)


def _is_sparse(rtt: float, clues: "lib.Clues") -> bool:
    return rtt * clues.segments_per_second < _FEW_SEGMENTS


def _is_within(share: float, value: float, reference: float) -> bool:
    return abs(value / reference - 1) <= share


def _is_within_factor(factor: float, value: float, reference: float) -> bool:
    return reference / factor <= value <= reference * factor


def _calibrated(chance: float, networks: Model) -> float:
    """The networks are surest of the traffic that they have learnt from. On other traffic, it takes
    their `sure_from` for an answer to deserve the confidence of CONFIDENT.
    """
    sure_from = networks.thresholds.sure_from
    if chance < sure_from:
        return CONFIDENT * chance / sure_from
    return CONFIDENT + (1 - CONFIDENT) * (chance - sure_from) / max(1 - sure_from, 1e-6)


def _aged(confidence: float, age_s: float) -> float:
    faded = 1 + max(0, age_s - _FRESH_S) / _HALF_CONFIDENCE_S
    return max(0.01, min(confidence, _MOST_CONFIDENCE) / faded)
