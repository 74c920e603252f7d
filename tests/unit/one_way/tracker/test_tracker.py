"""The one-way tracker, part by part and whole."""

import numpy as np
import pytest

from flowrtt._native import lib
from flowrtt.one_way.tracker.belief import LAGS, LOG_RTTS, RTTS, Belief
from flowrtt.one_way.tracker.observer import Observer
from flowrtt.one_way.tracker.tracker import Tracker
from support.arrivals import MSS, arrivals, each_second, flights, with_timestamps

EVEN = np.arange(5000) / 1000  # a packet each millisecond


def observe(events):
    observer = Observer()
    observer.add(events)
    return observer.take()


def last(events):
    return each_second(Tracker(), events)[-1]


def with_retransmissions(times, lost, delay, before_us=False):
    """Each lost packet is sent again `delay` after the third that follows it."""
    seq = (np.arange(len(times)) * MSS + 2**32 - 1_000_000) % 2**32
    passed = np.delete(np.arange(len(times)), lost if before_us else [])
    all_times = np.r_[times[passed], times[np.add(lost, 3)] + delay + 1e-5]
    order = np.argsort(all_times)
    return arrivals(all_times[order], np.r_[seq[passed], seq[lost]][order])


class TestObserver:
    @pytest.mark.parametrize("rtt", [0.006, 0.05, 0.4])
    def test_the_rhythm_is_new_at_the_rtt_and_not_at_its_multiples(self, rtt):
        seen = observe(arrivals(flights(rtt, 30, 5)))
        assert LAGS[seen.novelty.argmax()] == pytest.approx(rtt, rel=0.05)
        double = np.abs(LAGS - 2 * rtt).argmin()
        assert seen.correlation[double] > 0.5 > seen.novelty[double]

    @pytest.mark.parametrize("before_us", [False, True])
    def test_a_retransmission(self, before_us):
        clues = observe(with_retransmissions(EVEN, [689, 3000], 0.08, before_us)).clues
        assert clues == {lib.CLUE_RETRANSMISSION: pytest.approx([0.08, 0.08], abs=0.001)}

    def test_reordering_and_timeouts_are_not_retransmission_clues(self):
        events = with_timestamps(arrivals(EVEN), EVEN, EVEN)
        events[["seq", "tsval"]][[100, 120]] = events[["seq", "tsval"]][[120, 100]]
        timeout = with_timestamps(arrivals([5.3], events["seq"][-1:]), [5.3], [5])
        assert not observe(np.r_[events, timeout]).clues

    def test_from_a_ce_mark_to_cwr(self):
        events = arrivals(EVEN)
        events["flags"][[1000, 1010]], events["flags"][1070] = lib.ARRIVAL_CE, lib.ARRIVAL_CWR
        assert observe(events).clues == {lib.CLUE_ECN: [pytest.approx(0.07)]}

    @pytest.mark.parametrize(("tick_ms", "expected"), [(1, [0.09]), (10, None)])
    def test_after_idle_time_the_echo_times_the_last_packet(self, tick_ms, expected):
        """The last ACK came 90 ms after the last packet. Another clock rate is not guessed at."""
        sent, acks = np.r_[EVEN, 6], np.r_[EVEN, EVEN[-1] + 0.09]
        clues = observe(with_timestamps(arrivals(sent), sent, acks / tick_ms)).clues
        assert clues.get(lib.CLUE_DRAIN) == (expected and pytest.approx(expected, abs=0.002))

    @pytest.mark.parametrize(("crawl", "expected"), [(4, [0.06]), (50, None)])
    def test_probe_rtt_is_a_pause_and_then_a_crawl(self, crawl, expected):
        rounds = (5.056 + 0.05 * np.arange(5)[:, None] + np.arange(crawl) / 1000).ravel()
        clues = observe(arrivals(np.r_[EVEN, rounds, 5.31 + EVEN])).clues
        assert clues.get(lib.CLUE_PROBE_RTT) == (expected and pytest.approx(expected, rel=0.05))


class TestBelief:
    @staticmethod
    def pointing_at(rtt):
        return 6 * np.exp(-(((LOG_RTTS - np.log(rtt)) / 0.05) ** 2))

    def test_it_grows_sure_with_evidence_and_unsure_without(self):
        belief = Belief()
        assert belief.best()[2] < 0.1
        for _ in range(3):
            belief.update(1, self.pointing_at(0.1))
        assert belief.best()[:2] == pytest.approx((0.1, 1), rel=0.02)
        for _ in range(60):
            belief.update(1, np.zeros(len(RTTS)))
        assert belief.best()[2] < 0.6

    def test_one_outlier_does_not_move_it(self):
        belief = Belief()
        for rtt in (0.1, 0.1, 0.1, 0.3):
            belief.update(1, self.pointing_at(rtt))
        assert belief.best()[0] == pytest.approx(0.1, rel=0.03)


class TestTracker:
    @pytest.mark.parametrize(("rtt", "window"), [(0.005, 10), (0.06, 20), (0.4, 15), (0.05, 4000)])
    def test_flights(self, rtt, window):
        estimate = last(arrivals(flights(rtt, window, 6)))
        assert (estimate.rtt, estimate.confidence) == pytest.approx((rtt, 1), rel=0.05)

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

    def test_lost_samples_are_not_pauses(self):
        events = arrivals(EVEN[np.arange(len(EVEN)) % 200 < 150])
        assert last(events).rtt == pytest.approx(0.2, rel=0.05)
        events["flags"][::150] = lib.ARRIVAL_AFTER_GAP
        assert last(events) is None
