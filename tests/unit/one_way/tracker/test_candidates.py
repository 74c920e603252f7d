"""What each kind of evidence suggests, before any weights judge it."""

from math import exp

import numpy as np
import pytest

from flowrtt._native import lib
from flowrtt.common.structs import enum_names
from flowrtt.one_way.tracker.slots import SLOT_KINDS
from flowrtt.one_way.tracker.tracker import Tracker
from support.arrivals import (
    EVEN,
    MSS,
    acks,
    after_handshake,
    arrivals,
    each_second,
    flights,
    with_retransmissions,
    with_timestamps,
)

SOURCES, RECIPES = enum_names("source", "SOURCE_"), enum_names("recipe", "RECIPE_")


class Reader(Tracker):
    """Its estimate is the first candidate of each source and recipe."""

    def estimate(self):
        reading, found = self.read(), {}
        assert reading, "a second has passed"
        for slot, kind in enumerate(SLOT_KINDS[reading.is_quic]):
            if reading.filled >> slot & 1:
                rtt = exp(reading.candidates[slot].log_rtt)
                found.setdefault(f"{SOURCES[kind.source]} {RECIPES[kind.recipe]}", rtt)
        return found


def suggested(events, name, handshake=None):
    reader = after_handshake(Reader(), events[0], handshake) if handshake else Reader()
    return each_second(reader, events)[-1].get(name)


def about(rtt):
    return rtt and pytest.approx(rtt, rel=0.04)


@pytest.mark.parametrize("rtt", [0.001, 0.006, 0.05, 0.4])
@pytest.mark.parametrize("make", [arrivals, acks])
def test_the_rhythm_is_the_rtt_and_not_a_multiple(make, rtt):
    assert suggested(make(flights(rtt, 30, 4.8)), "rhythm direct") == about(rtt)


def test_lost_samples_are_not_pauses():
    events = arrivals(EVEN[np.arange(len(EVEN)) % 200 < 150])
    assert suggested(events, "rhythm typical") == about(0.2)
    events["flags"][::150] = lib.ARRIVAL_AFTER_GAP
    assert suggested(events, "rhythm typical") is None


class TestLosses:
    @pytest.mark.parametrize("before_us", [False, True])
    def test_a_retransmission(self, before_us):
        events = with_retransmissions(EVEN, [689, 3000], 0.08, before_us)
        assert (
            suggested(events, "losses least") == suggested(events, "losses latest") == about(0.08)
        )

    def test_reordering_and_timeouts_are_no_anchors(self):
        events = with_timestamps(arrivals(EVEN), EVEN, EVEN)
        events[["seq", "tsval"]][[100, 120]] = events[["seq", "tsval"]][[120, 100]]
        timeout = with_timestamps(arrivals([5.3], events["seq"][-1:]), [5.3], [5])
        assert suggested(np.r_[events, timeout].astype(events.dtype), "losses latest") is None

    @pytest.mark.parametrize("has_sack", [False, True])
    def test_from_duplicate_acks_to_the_ack_that_fills_the_hole(self, has_sack):
        events = acks(EVEN)
        waiting = events[1001:1083]
        if has_sack:
            waiting["flags"] = lib.ARRIVAL_SACK
            waiting["sack_start"], waiting["sack_end"] = events["ack"][1001], waiting["ack"] + MSS
        waiting["ack"] = events["ack"][1000]
        assert suggested(events, "losses latest") == about(0.08)


class TestEcn:
    @staticmethod
    def marked():
        events = arrivals(EVEN)
        events["flags"][[1000, 1010]], events["flags"][1070] = lib.ARRIVAL_CE, lib.ARRIVAL_CWR
        return events

    def test_from_a_ce_mark_to_cwr(self):
        assert suggested(self.marked(), "ecn latest") == about(0.07)

    def test_for_as_long_as_acks_echo_a_mark(self):
        events = acks(EVEN)
        events["flags"][1000:1070] = lib.ARRIVAL_ECE
        assert suggested(events, "ecn latest") == about(0.07)

    @pytest.mark.parametrize("counter", [lib.ARRIVAL_AE, lib.ARRIVAL_CWR])
    def test_accurate_ecns_counter_is_no_answer(self, counter):
        """No handshake is seen. Classic ECN never sets AE, nor CWR twice in a row."""
        events = self.marked()
        events["flags"][500:502] = counter
        assert suggested(events, "ecn latest") is None


class TestPauses:
    @staticmethod
    def chunks(tick=0.001):
        """Paced for 0.5 s in each second, and with an RTT of 90 ms."""
        sent = EVEN[EVEN % 1 < 0.4995]
        last_ack = np.floor(sent) - 1 + 0.499 + 0.09
        echoed = np.where(sent % 1 < 0.0895, last_ack, sent)
        events = with_timestamps(arrivals(sent), sent, echoed, (0.001, tick))
        events["length"][499::500] = 100
        return events

    @pytest.mark.parametrize("tick", [0.000001, 0.001, 0.004])
    @pytest.mark.parametrize("source", ["echoes", "drains"])
    def test_timestamps_time_the_first_and_the_last_packet(self, source, tick):
        assert suggested(self.chunks(tick), f"{source} latest") == about(0.09)

    @pytest.mark.parametrize("make", [arrivals, acks])
    def test_slow_start_after_idle_time(self, make):
        sizes = [10, 20, 40]
        again = np.concatenate([2 + 0.07 * n + np.arange(k) / 5000 for n, k in enumerate(sizes)])
        assert suggested(make(np.r_[EVEN[:500], again]), "flights least") == about(0.07)

    def test_the_least_of_several_requests(self):
        thinks = np.array([0.2, 0, 0.1, 0.3])
        times = np.ravel([np.arange(4), np.arange(4) + 0.05 + thinks], "F")
        events = acks(times, (np.arange(8) + 1) // 2)
        events["length"][::2], events["seq"] = 100, (np.arange(8) + 1) // 2 * 100
        assert suggested(events, "requests least") == about(0.05)

    @pytest.mark.parametrize(("crawl", "expected"), [(4, 0.06), (50, None)])
    def test_probe_rtt_is_a_pause_and_then_a_crawl(self, crawl, expected):
        rounds = (5.056 + 0.05 * np.arange(5)[:, None] + np.arange(crawl) / 1000).ravel()
        events = arrivals(np.r_[EVEN, rounds, 5.31 + EVEN])
        assert suggested(events, "probe_rtt latest") == about(expected)


class TestChange:
    SENT = np.arange(0, 39.5, 0.005)

    def with_queue(self, make, queue, tick):
        seen = self.SENT + queue
        if make is acks:
            return with_timestamps(acks(seen), seen, self.SENT, (0.001, tick))
        return with_timestamps(arrivals(seen), self.SENT, 0 * seen, (tick, 0.001))

    @pytest.mark.parametrize("make", [arrivals, acks])
    @pytest.mark.parametrize("tick", [1e-6, 1e-3, 1 / 1024, 4e-3, 1e-2, 1.0003e-3, 1.07e-3])
    def test_a_queue_is_added_whatever_the_clock(self, make, tick):
        queue = np.clip((self.SENT - 35) / 10, 0, 0.1)
        events = self.with_queue(make, queue, tick)
        assert suggested(events, "opening least_plus_change", 0.05) == about(0.15)

    def test_a_queue_that_grows_slowly_is_not_drift(self):
        events = self.with_queue(acks, self.SENT / 200, 1e-3)
        assert suggested(events, "opening least_plus_change", 0.05) == about(0.245)

    def test_a_clock_that_jumps_is_no_change(self):
        events = self.with_queue(acks, 0, 1e-3)
        events["tsecr"][4000:] += 10**6
        assert suggested(events, "opening least_plus_change", 0.05) == about(0.05)
