"""Which steps are left out while the link carries next to nothing."""

import pytest

from flowrtt._native import ffi
from flowrtt.access.evidence import History, Step
from flowrtt.aqm.lull import Lull

STEP_US = 50_000


class Link:
    """A download and an upload that have been idle for five seconds."""

    def __init__(self, rate_bps=20e6):
        self.shared = ffi.new("struct link[2]", [{"ps_per_byte": round(8e12 / rate_bps)}] * 2)
        self.lull, self.now_us = Lull(list(self.shared)), 10**9
        self.steps_taken(100)

    def steps_taken(self, count, bps=0, number=0, has_backlog=False, has_flows=True):
        taken = 0
        for _ in range(count):
            self.now_us += STEP_US
            self.shared[number].bytes += round(bps / 8e6 * STEP_US)
            taken += self.lull.look(self.now_us, has_backlog, has_flows)
        return taken


@pytest.mark.parametrize("bps", [0, 20_000])
def test_a_quiet_link_gets_a_step_in_each_second(bps):
    assert Link().steps_taken(190, bps) == 10
    assert Link().steps_taken(790, bps, has_flows=False) == 10


@pytest.mark.parametrize("number", [0, 1])
def test_the_first_flight_of_a_transfer_ends_the_lull_at_once(number):
    link = Link()
    quiet_until_us = link.now_us
    assert link.steps_taken(1, 8 * 15_000 * 20, number) == 1
    assert link.lull.ended_us == quiet_until_us
    assert link.steps_taken(20) == 20 and not link.lull.ended_us
    assert link.steps_taken(190) == 10


def test_a_voice_call_gets_every_step():
    link = Link()
    link.steps_taken(40, 64_000)
    assert link.steps_taken(200, 64_000) == 200


def test_so_does_a_trickle_on_a_slow_link_or_one_that_waits_in_our_queues():
    slow = Link(200_000)
    slow.steps_taken(60, 20_000)
    assert slow.steps_taken(200, 20_000) == Link().steps_taken(200, has_backlog=True) == 200


def test_a_lull_weighs_no_more_in_the_next_rates_than_its_steps_would_have():
    stepped, skipped = History(), History()
    for n in range(1, 20):
        stepped.add(Step(n / 20, 0.05, 0, None, 0, 0))
    skipped.add(Step(0.95, 0.95, 0, None, 0, 0))
    for history in stepped, skipped:
        history.add(Step(1, 0.05, 9e6, None, 0, 0))
    assert skipped.delivered_bps(0.15) == pytest.approx(stepped.delivered_bps(0.15), rel=0.1)
    assert stepped.delivered_bps(0.15) == pytest.approx(3e6)


def test_a_doze_counts_as_quiet_up_to_the_step_in_which_its_alarm_rang():
    link = Link()
    assert link.lull.set_alarms()
    assert [shared.alarm_bytes for shared in link.shared] == [6001, 6001]
    link.now_us += 3 * STEP_US
    assert link.steps_taken(1, 8 * 15_000 * 20) == 1
    assert link.lull.ended_us == link.now_us - STEP_US
    assert not link.lull.set_alarms() and not any(shared.alarm_bytes for shared in link.shared)


def test_there_is_no_doze_if_the_burst_came_before_the_alarm_was_set():
    link = Link()
    link.shared[1].bytes += 15_000
    assert not link.lull.set_alarms()
