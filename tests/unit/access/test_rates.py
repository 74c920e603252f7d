"""Following a link's rate, and checking one that was given."""

from math import inf
from statistics import fmean

import pytest

from flowrtt.access.auto_rate import AutoRate
from flowrtt.access.crossing import Crossing
from flowrtt.access.evidence import Step
from flowrtt.access.fixed_rate import FixedRate, download_pace, upload_pace
from support.fluid_link import FluidLink


def assert_followed(link, settling_s, least_use=0.93, most_ms=6):
    link.run(settling_s)
    mbps, queue_ms = link.run(10)
    assert mbps > least_use * link.mbps and queue_ms < most_ms, (mbps, queue_ms)


def test_it_finds_the_rate_and_follows_a_halving_and_a_doubling():
    link = FluidLink(40)
    for link.mbps in 40, 20, 40, 4, 100:
        assert_followed(link, 3)
        assert link.rate.rate_bps == pytest.approx(link.mbps * 1e6, rel=0.1)


def test_it_starts_while_the_queue_is_full():
    assert_followed(FluidLink(20, is_full=True), 4)


def test_a_base_rtt_that_jumps_is_no_queue():
    link = FluidLink(50)
    for link.rtt_ms in 30, 55, 25, 45, 50:
        assert_followed(link, 2)


def test_after_a_long_idle_time_it_knows_no_rate_and_finds_the_new_one():
    link = FluidLink(10)
    link.run(5)
    link.wants_mbps = 0
    link.run(120)
    assert link.rate.rate_bps is None
    link.mbps, link.wants_mbps = 80, float("inf")
    assert_followed(link, 1)


@pytest.mark.parametrize("shows_delay", [True, False])
def test_traffic_that_builds_no_queue_is_not_limited(shows_delay):
    link = FluidLink(50, shows_delay=shows_delay)
    link.wants_mbps = 8
    assert link.run(30) == (pytest.approx(8, rel=0.01), 0) and link.rate.rate_bps is None


def test_a_longer_route_does_not_limit_a_light_load_for_long():
    link = FluidLink(50)
    link.wants_mbps = 8
    link.run(3)
    link.rtt_ms = 80
    link.run(2)
    assert link.run(5)[0] == pytest.approx(8, rel=0.01) and link.rate.rate_bps is None


def test_with_no_delay_to_see_it_goes_by_its_own_backlog():
    link = FluidLink(30, shows_delay=False)
    for link.mbps in 30, 15, 30:
        assert_followed(link, 8, least_use=0.88, most_ms=15)


def test_a_range_bounds_the_search():
    link = FluidLink(100, low=5e6, high=20e6)
    assert link.run(5)[0] <= 20 and link.rate.rate_bps == 20e6
    link.mbps = 2
    link.run(5)
    assert link.rate.rate_bps * link.rate.pace == pytest.approx(5e6)


def test_a_longer_target_allows_a_longer_queue():
    short, long = (FluidLink(20, target_ms=ms) for ms in (3, 40))
    short.run(3), long.run(3)
    assert long.run(20)[1] > 3 * short.run(20)[1]


def test_unacknowledged_bits_count_a_round_trip_late_and_a_growing_queue_slows_them():
    crossing = Crossing()
    steady = [crossing.delivered_bps(n / 20, 0.05, 5e6, 0.1) for n in range(1, 5)]
    assert steady == pytest.approx([0, 0, 5e6, 5e6], abs=1)
    # The sender has slowed down, but what is still on its way meets 10 ms more in each step.
    later = [crossing.delivered_bps(0.2 + n / 20, 0.05, 1e6, 0.1 + n / 100) for n in (1, 2)]
    assert later == pytest.approx([4e6, 4e6])


def test_the_wait_behind_one_packet_does_not_hold_a_slow_upload_down():
    rate = AutoRate(0, float("inf"), None, lambda ms: None)
    for n in range(400):
        sent_bps = rate.rate_bps * rate.pace if rate.rate_bps else 1e6
        queue_ms = 100 if n < 2 else 3.5 + n % 40 / 10
        rate.follow(Step(n / 20, 0.05, sent_bps, queue_ms, 200, 40))
    assert rate.rate_bps > 1.5e6


def test_an_overflowing_queue_that_is_seen_late_is_not_taken_for_a_longer_path():
    rebased = []
    rate = AutoRate(0, float("inf"), None, rebased.append)
    for n in range(65):
        sent_bps = 12e6 if n < 50 else 8e6
        rate.follow(Step(n / 20, 0.05, sent_bps, 200 if n >= 40 else None, 0, 40))
    assert rebased == [] and rate.rate_bps * rate.pace < 8e6


def test_acks_that_catch_up_after_a_loss_do_not_raise_an_uploads_rate():
    rate, rates = AutoRate(0, inf, None, lambda _: None), []
    steps = [(10, 20)] * 10 + [(9.8, 0)] * 20 + [(0.7, 0), (12, 0), (17, 0), (10, 0), (9.8, 0)]
    for n, (mbps, queue_ms) in enumerate(steps):
        rate.follow(Step(n / 20, 0.05, 1e6 * mbps, queue_ms, 20, 44, is_shaped_first=True))
        rates.append(rate.rate_bps)
    assert 10e6 <= max(rates[10:]) < 11.5e6


@pytest.mark.parametrize(("mbps", "found_mbps"), [(8, 10), (4, 4)])
def test_a_delay_during_a_slowdown_lowers_the_rate_only_if_the_link_is_slower(mbps, found_mbps):
    """A falling delay slows the shaper to 8 Mb/s. The last samples then show a little queue."""
    rate = AutoRate(0, inf, None, lambda _: None)
    steps = [(10, 20, False)] * 10 + [(10, 0, True)] + [(mbps, 0, True)] * 4
    for n, (sent_mbps, queue_ms, is_draining) in enumerate(steps + [(mbps, 8, False)] * 3):
        rate.follow(Step(n / 20, 0.05, 1e6 * sent_mbps, queue_ms, 20, 30, is_draining))
    assert rate.rate_bps == pytest.approx(1e6 * found_mbps, rel=0.05)


def test_a_slow_links_longer_mean_does_not_take_a_past_slowdown_for_its_rate():
    """At 0.5 Mb/s the mean spans 0.4 s, so the slowdown is still in it when the queue is back."""
    rate = AutoRate(0, inf, None, lambda _: None)
    steps = [(0.5, 100, False)] * 12 + [(0.4, 0, True)] * 4 + [(0.4, 0, False)] * 4
    steps += [(0.5, 0, False)] * 2 + [(0.5, 40, False)] * 3
    for n, (mbps, queue_ms, is_draining) in enumerate(steps):
        rate.follow(Step(n / 20, 0.05, 1e6 * mbps, queue_ms, 20, 30, is_draining))
    assert rate.rate_bps == pytest.approx(0.5e6, rel=0.03)


@pytest.mark.parametrize(("is_paused", "found_mbps"), [(True, 10), (False, 1)])
def test_a_sender_that_waits_for_a_repair_does_not_show_a_slower_link(is_paused, found_mbps):
    rate = AutoRate(0, inf, None, lambda _: None)
    for n, mbps in enumerate([10] * 10 + [1] * 4):
        rate.follow(Step(n / 20, 0.05, 1e6 * mbps, 90, 0, 60, is_paused=is_paused and mbps == 1))
    assert rate.rate_bps == pytest.approx(1e6 * found_mbps, rel=0.05)


def rates_after_calm(steps):
    """The rate in Mb/s after each (delivered Mb/s, queue in ms), on a link that had 10 Mb/s."""
    rate, rates = AutoRate(0, inf, None, lambda _: None), []
    for n, (mbps, queue_ms) in enumerate([(10, 20)] * 10 + [(9.8, 2)] * 20 + steps):
        rate.follow(Step(n / 20, 0.05, 1e6 * mbps, queue_ms, 5, 40))
        rates.append(rate.rate_bps / 1e6)
    return rates[-len(steps) :]


@pytest.mark.parametrize(
    "stall",
    [
        [(5, 29), (7, 1), (4, 1)],
        [(6, 5), (6, 46), (10, 6), (3, 0)],
        [(7, 2), (0, None), (3, 100), (10, 50), (10, 6), (9, 0)],
    ],
)
def test_brief_stalls_of_the_link_do_not_lower_the_rate_step_by_step(stall):
    assert min(rates_after_calm((stall + [(9, 1)] * 4) * 10)) > 9


@pytest.mark.parametrize(
    ("mbps", "queues_ms"), [(5, [25, 45, 45]), (1, [45, 90, 135]), (8, [8] * 3)]
)
def test_a_slower_link_is_followed_from_the_second_sample_of_its_queue(mbps, queues_ms):
    _, second, third = rates_after_calm([(mbps, ms) for ms in queues_ms])
    assert second < 9 and third == pytest.approx(mbps, rel=0.1)


@pytest.mark.parametrize("queue_ms", [0, 14, 900])
@pytest.mark.parametrize("still_s", [0.4, 1, 9])
def test_a_router_that_stood_still_does_not_take_that_for_a_slower_link(still_s, queue_ms):
    rate, time, rates = AutoRate(0, inf, None, lambda _: None), 0, []
    steps = [(0.05, 10, 20)] * 10 + [(0.05, 9.8, 0)] * 20 + [(still_s, 0.5 / still_s, queue_ms)]
    for seconds, mbps, ms in steps + [(0.05, 10, queue_ms)] * 6:
        time += seconds
        rate.follow(Step(time, seconds, 1e6 * mbps, ms, 0, 40, has_bulk=True))
        rates.append(rate.rate_bps)
    assert min(rates) > 9e6


def test_a_standstill_is_no_time_in_which_to_probe_for_a_higher_rate():
    rate = AutoRate(0, inf, None, lambda _: None)
    for n in range(10):
        rate.follow(Step(n / 20, 0.05, 4e6, 20, 100, 40, has_bulk=True))
    rate.follow(Step(3.45, 3, 1e5, None, 100, 40))
    assert rate.rate_bps == pytest.approx(4e6)


@pytest.mark.parametrize(("step_s", "has_bulk"), [(0.3, True), (1, False)])
def test_long_steps_of_a_slow_processor_or_a_lull_are_no_standstill(step_s, has_bulk):
    rate = AutoRate(0, inf, None, lambda _: None)
    for n, mbps in enumerate([10] * 5 + [2]):
        rate.follow(Step(n * step_s, step_s, 1e6 * mbps, 30 + 20 * n, 5, 40, has_bulk=has_bulk))
    assert rate.rate_bps == pytest.approx(2e6)


def upload_by_steps(step_s, seconds, link_bps, stream_bps, shows_delay):
    """An upload that ignores loss, and whose samples take a step to come back. Returns the rate
    that was let through and the modem's queue in ms, for each step.
    """
    rate, queues_ms, sent = AutoRate(0, inf, None, lambda _: None), [0, 0], [0]
    for n in range(round(seconds / step_s)):
        sent.append(min(stream_bps, (rate.rate_bps or inf) * rate.pace))
        queues_ms.append(
            min(200, max(0, queues_ms[-1] + 1000 * step_s * (sent[-1] / link_bps - 1)))
        )
        seen_ms, own_ms = queues_ms[-2] if shows_delay else None, 100 * (sent[-1] < stream_bps)
        step = Step(n * step_s, step_s, min(sent[-2], link_bps), seen_ms, own_ms, 40)
        step.has_bulk = step.may_queue = step.is_shaped_first = True
        step.offered_bps = stream_bps
        rate.follow(step)
    return sent[1:], queues_ms[2:]


def test_a_steady_stream_that_fits_the_upload_is_soon_left_alone():
    sent, _ = upload_by_steps(0.05, 30, 40e6, 6e6, shows_delay=False)
    assert set(sent[100:]) == {6e6}


def test_a_slow_processor_does_not_make_an_uploads_rate_overshoot_further():
    sent, queues_ms = upload_by_steps(0.2, 40, 4e6, 12e6, shows_delay=True)
    assert max(queues_ms[100:]) < 12 and fmean(sent[100:]) > 0.95 * 4e6


def fixed_after(seconds, delivered_bps, queue_ms, own_queue_ms):
    rebased = []
    rate = FixedRate(20e6, "download", download_pace, rebased.append)
    for n in range(20 * seconds):
        rate.follow(
            Step(
                n / 20, 0.05, delivered_bps, queue_ms and queue_ms - sum(rebased), own_queue_ms, 30
            )
        )
    return rate


def test_a_given_rate_is_lowered_while_the_modem_holds_a_queue():
    assert [fixed_after(1, 20e6, ms, 0).pace for ms in (0, 100, None)] == [1, 0.8, 0.965]


def test_but_not_for_a_route_that_has_grown_longer(caplog):
    assert fixed_after(9, 16e6, 40, 8).pace == 1 and not caplog.text


def upload_after(seconds, queue_ms=0, route_ms=0, noise_ms=0):
    """A busy upload whose samples are as old as its queue. Returns the queue and each pace."""
    rebased, paces, queues = [], [], [queue_ms] * 100
    rate = FixedRate(4e6, "upload", upload_pace, rebased.append)
    for n in range(20 * seconds):
        seen_ms = queues[-1 - round(queues[-1] / 50)] + route_ms - sum(rebased)
        rate.follow(Step(n / 20, 0.05, 4e6, max(0, seen_ms) + noise_ms * (n % 4 > 0), 8, 30))
        queues.append(max(0, queues[-1] - 50 * (1 - 0.999 * rate.pace)))
        paces.append(rate.pace)
    return queues[-1], paces


@pytest.mark.parametrize("queue_ms", [60, 300, 1500])
def test_a_queue_that_an_upset_has_left_in_the_upload_is_drained(queue_ms):
    left_ms, paces = upload_after(10, queue_ms)
    assert left_ms < 15 and paces[-1] == 1


@pytest.mark.parametrize("low_steps", [range(30, 33), range(26, 34)])
def test_low_samples_do_not_make_a_draining_queue_a_longer_path(low_steps):
    """The lowest sample is reported for some steps, so both halves of a time span may have it."""
    rebased = []
    rate = FixedRate(4e6, "upload", upload_pace, rebased.append)
    for n in range(50):
        rate.follow(Step(n / 20, 0.05, 4e6, 150 if n in low_steps else 600 - 10 * n, 8, 30))
    assert rebased == []


def test_an_upload_is_slowed_only_briefly_for_a_longer_route_and_not_for_noise():
    assert 0 < upload_after(10, route_ms=40)[1].count(0.8) < 20
    assert set(upload_after(10, noise_ms=40)[1][20:]) == {1}


def test_a_rate_that_is_too_high_is_reported_once(caplog):
    fixed_after(30, 12e6, 150, 0)
    assert caplog.text.count("--download is probably too high; the link carried 12.0Mbit/s") == 1
