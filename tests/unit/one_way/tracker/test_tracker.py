"""The one-way tracker with the weights that ship, on made-up flows."""

import numpy as np
import pytest

from flowrtt.one_way.tracker.tracker import Tracker
from support.arrivals import (
    EVEN,
    acks,
    after_handshake,
    arrivals,
    each_second,
    flights,
    with_retransmissions,
    with_timestamps,
)


def last(events):
    return each_second(Tracker(), events)[-1]


class TestTracker:
    @pytest.mark.parametrize(("rtt", "window"), [(0.06, 20), (0.4, 15)])
    def test_flights(self, rtt, window):
        assert last(arrivals(flights(rtt, window, 6))).rtt == pytest.approx(rtt, rel=0.05)

    @pytest.mark.parametrize("rtt", [0.001, 0.005])
    def test_a_short_path(self, rtt):
        """Without the handshake, such flights could as well be a paced sender's bursts."""
        events = arrivals(flights(rtt, 6, 8))
        estimates = each_second(after_handshake(Tracker(), events[0], rtt), events)
        assert estimates[-1].rtt == pytest.approx(rtt, rel=0.1)

    @pytest.mark.parametrize(("old", "new"), [(0.04, 0.11), (0.11, 0.04), (0.05, 0.1), (0.1, 0.05)])
    def test_it_follows_a_route_change_within_three_seconds(self, old, new):
        times = np.r_[flights(old, 20, 20), flights(new, 20, 2.9, start=20.05)]
        assert last(arrivals(times)).rtt == pytest.approx(new, rel=0.05)

    @pytest.mark.parametrize(
        ("bursts", "rounds"), [((20, 8), 80), ((18, 6, 6), 80), ((18, 11), 30)]
    )
    def test_a_flight_that_splits_into_bursts_keeps_its_rtt(self, bursts, rounds):
        offsets = [0.06 * n / len(bursts) + np.arange(size) / 5000 for n, size in enumerate(bursts)]
        split = (5 + 0.06 * np.arange(rounds)[:, None] + np.concatenate(offsets)).ravel()
        estimates = each_second(Tracker(), arrivals(np.r_[flights(0.06, 30, 5), split]))
        assert [e.rtt for e in estimates] == pytest.approx([0.06] * len(estimates), rel=0.05)

    def test_a_flow_of_a_gigabit(self):
        events = arrivals(flights(0.05, 4000, 6))
        estimates = each_second(after_handshake(Tracker(), events[0], 0.05), events)
        assert estimates[-1].rtt == pytest.approx(0.05, rel=0.05)

    def test_a_small_window_is_followed_to_a_longer_route(self):
        events = arrivals(np.r_[flights(0.06, 9, 12), flights(0.13, 9, 30, start=12.05)])
        estimates = each_second(after_handshake(Tracker(), events[0], 0.06), events)[14:-1]
        assert [e.rtt for e in estimates] == pytest.approx([0.13] * len(estimates), rel=0.05)

    def test_a_slow_links_spacing_is_no_rtt(self):
        events = acks(flights(0.1, 3, 20))
        estimates = each_second(after_handshake(Tracker(), events[0], 0.014), events)
        assert estimates == [None] * 20  # Nothing but the spacing follows the handshake.

    def test_a_senders_clock_that_loses_time_is_no_queue(self):
        sent = np.arange(0, 6, 0.001)
        events = with_timestamps(arrivals(sent), 0.9 * sent + np.sin(3 * sent) / 50, sent)
        estimates = each_second(after_handshake(Tracker(), events[0], 0.02), events)
        assert estimates[1:] == [None] * 5  # The flow is even, so its clock is the only evidence.

    def test_losses_give_the_rtt_of_a_smooth_flow(self):
        estimate = last(with_retransmissions(EVEN, [500, 2000, 3500], 0.08))
        assert estimate.rtt == pytest.approx(0.08, rel=0.1)

    def test_the_swing_of_bbrs_pace_is_not_taken_for_an_rtt(self):
        pace = np.tile(np.repeat([1.25, 0.75, 1, 1, 1, 1, 1, 1], 50), 25)  # by the millisecond
        times = np.interp(np.arange(20_000) / 2, np.cumsum(pace), np.arange(len(pace)) / 1000)
        assert last(arrivals(times)) is None

    @pytest.mark.parametrize(
        "times",
        [
            np.arange(20_000) / 1000,
            np.cumsum(np.random.default_rng(1).exponential(0.002, 10_000)),
            np.repeat(np.arange(1000) * 0.02, 2),
        ],
        ids=["even", "random", "paced in pairs"],
    )
    def test_it_says_nothing_when_there_is_nothing(self, times):
        assert not any(each_second(Tracker(), arrivals(times)))

    def test_an_applications_own_period_is_not_an_rtt(self):
        events = arrivals(flights(1 / 30, 8, 10, busy=0.05))
        events["length"][7::8] = 500
        assert not any(each_second(Tracker(), events))

    def test_acks_follow_the_queue_from_the_handshake_on(self):
        sent = np.arange(0, 12, 0.002)
        seen = sent + np.clip((sent - 4) / 20, 0, 0.1)
        events = with_timestamps(acks(seen), seen, sent)
        rtts = [e.rtt for e in each_second(after_handshake(Tracker(), events[0], 0.05), events)]
        assert [rtts[2], rtts[10]] == pytest.approx([0.05, 0.15], rel=0.1)

    @pytest.mark.parametrize("rtt", [0.012, 0.08])
    def test_a_flow_of_frames_keeps_its_rtt_with_falling_confidence(self, rtt):
        times = flights(1 / 30, 4, 300, busy=0.01)
        events = with_timestamps(arrivals(times), times, times - times % (1 / 30))
        events["length"][3::4] = 500
        events["seq"] = np.cumsum(events["length"]) - events["length"]
        estimates = each_second(after_handshake(Tracker(), events[0], rtt), events)
        assert [e.rtt for e in estimates] == pytest.approx([rtt] * len(estimates), rel=0.2)
        assert estimates[-1].confidence < estimates[100].confidence < estimates[5].confidence
