"""The access link's queues, from what its connections show."""

from types import SimpleNamespace

import pytest

from flowrtt.access.path import Path
from flowrtt.access.queues import AccessQueues


def queues_after(seconds, *servers, wait_ms=lambda _: 0, delays_acks=False, **options):
    own_queues = SimpleNamespace(
        known_waits_ms=lambda ids: [*map(wait_ms, ids)], may_delay_acks=delays_acks
    )
    """Each server is a function from the time to its delays toward us and away from us, in ms."""
    rows = []
    access = AccessQueues(SimpleNamespace(path_rows=lambda _: rows))
    for step in range(1, round(20 * seconds)):
        rows[:] = [
            row_of(n, step / 20, *server(step / 20), **options) for n, server in enumerate(servers)
        ]
        access.step(50_000 * step, own_queues)
    return access.queues_ms


def row_of(number, time, down_ms, up_ms, tick_ms=1, drift_ppm=0, is_data=False, first_tsval=9):
    clock_ms = (1000 * time - down_ms) * (1 + drift_ppm / 1e6)
    return SimpleNamespace(
        id=2 * number + 2,
        server=number,
        tsval=(first_tsval + 1000 + int(clock_ms // tick_ms)) % 2**32 if tick_ms else 0,
        last_us=round(1e6 * time),
        handshake_ms=0,
        first_tsval=0,
        leg_ms=down_ms + up_ms,
        leg_us=round(1e6 * time),
        leg_is_of_data=is_data,
    )


def server(base_ms=10, down_ms=0, up_ms=0, since=2):
    return lambda time: (base_ms + down_ms * (time > since), base_ms + up_ms * (time > since))


@pytest.mark.parametrize("tick_ms", [0.001, 1, 4, 10])
@pytest.mark.parametrize("queues", [(80, 0), (0, 80), (30, 120)])
def test_the_two_directions_are_told_apart(queues, tick_ms):
    found = queues_after(4, server(10, *queues), server(35, *queues), tick_ms=tick_ms)
    assert found == pytest.approx(queues, abs=max(1, tick_ms))


def test_a_timestamp_that_wraps():
    assert queues_after(4, server(10, 40), first_tsval=2**32 - 4000) == pytest.approx(
        [40, 0], abs=1
    )


def test_a_queue_that_one_server_shows_is_not_the_links():
    assert queues_after(4, server(10, 150, 90), server(35, 8)) == pytest.approx([8, 0], abs=1)


@pytest.mark.parametrize("drift_ppm", [-500, 500])
def test_a_clock_that_drifts_is_no_queue(drift_ppm):
    assert queues_after(300, server(), drift_ppm=drift_ppm) == pytest.approx([0, 0], abs=3)
    late = queues_after(300, server(10, 50, since=298), drift_ppm=drift_ppm)
    assert late == pytest.approx([50, 0], abs=3)


def test_without_timestamps_an_upload_shows_its_queue_but_not_our_own():
    def own_ms(time):
        return 15 * (time > 2)

    steps = iter(range(1, 999))
    found = queues_after(
        4, server(10, 0, 75), wait_ms=lambda _: own_ms(next(steps) / 20), tick_ms=0, is_data=True
    )
    assert found == [None, pytest.approx(60)]


def test_a_packet_that_slips_past_a_burst_in_our_queue_does_not_lower_the_base_delay():
    waits_ms = iter([0] * 30 + [30, 70] + [0] * 99)
    found = queues_after(4, server(), wait_ms=lambda _: next(waits_ms), tick_ms=0, is_data=True)
    assert found == [None, 0]


def test_a_wait_that_is_longer_than_the_leg_does_not_lower_the_base():
    waits_ms = iter([0] * 30 + [470] * 10 + [0] * 99)
    found = queues_after(4, server(), wait_ms=lambda _: next(waits_ms), tick_ms=0, is_data=True)
    assert found[1] == pytest.approx(0, abs=1)


def test_a_leg_that_may_have_waited_with_us_is_left_out():
    assert queues_after(4, server(10, 0, 75), wait_ms=lambda _: None, is_data=True)[1] is None
    assert queues_after(4, server(10, 0, 75), delays_acks=True)[1] is None


def test_without_connections_nothing_is_known():
    assert queues_after(2) == [None, None]


def test_a_first_leg_that_is_shorter_than_its_estimated_wait_gives_no_negative_base():
    path = Path(row_of(0, 0, 10, 10, is_data=True), 0, 0, 0)
    path.follow(row_of(0, 0.05, 10, 10, is_data=True), 0.05, 200, 0)
    assert path.base_leg_ms == 0
