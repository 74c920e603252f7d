"""The decisions of `rtt-window`, and its tree of shares."""

import random
from dataclasses import replace
from math import ceil, inf

import numpy as np
import pytest

from flowrtt.aqm.flow_columns import as_columns
from flowrtt.aqm.policies.rtt_window import RttWindow
from flowrtt.aqm.policies.share_tree import ShareTree, divide
from flowrtt.policy import LinkState
from support.policies import cappable, decide, flow, steps


def test_rtt_window_gives_each_flow_its_share_times_its_rtt():
    verdicts = decide("rtt-window", [cappable(1, 15, 20), cappable(2, 15, 200)], 3, count=30)
    expected = [0.95 * 15e6 / 8 * s for s in (0.02, 0.2)]
    assert [verdicts[n].window_bytes for n in (1, 2)] == pytest.approx(expected, rel=0.01)
    assert not any(verdict.repeat or verdict.probability for verdict in verdicts.values())


def test_rtt_window_hands_on_what_a_limited_flow_leaves():
    verdicts = decide("rtt-window", [cappable(1, 28, 100), cappable(2, 2, 100)], 3, count=20)
    assert verdicts[1].window_bytes == pytest.approx(0.95 * 28e6 / 8 * 0.1, rel=0.05)


def test_rtt_window_signals_what_it_cannot_cap():
    verdicts = decide("rtt-window", [cappable(1, 15, 50), flow(2, 15, 50, 500)], 3, count=5)
    assert verdicts[2].window_bytes is None and verdicts[2].repeat
    assert 15e6 < verdicts[2].min_rate_bps < 18e6


def test_a_host_pays_for_its_own_flow_that_exceeds_its_share():
    quic = flow(3, 8.5, 40, 100, host="a", proto="quic")
    flows = [cappable(1, 15, 40, host="b"), cappable(2, 6.5, 40, host="a"), quic]
    verdicts = decide("rtt-window", flows, 3, 30)
    expected = [0.95 * mbps * 1e6 / 8 * 0.04 for mbps in (15, 6.5)]
    assert [verdicts[n].window_bytes for n in (1, 2)] == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize(("count", "rtt_ms", "mbps"), [(1, 0.2, 30), (9, 20, 3.8)])
def test_a_share_of_less_than_a_segment_still_gives_a_window(count, rtt_ms, mbps):
    flows = [cappable(n, mbps / count, rtt_ms) for n in range(count)]
    verdicts = decide("rtt-window", flows, 3, 9, mbps=mbps)
    assert all(verdicts[n].window_bytes > 0 for n in range(count))


def test_flows_whose_least_window_is_too_much_lose_packets_while_the_queue_stays():
    flows, policy = [cappable(n, 20 / 150, 20) for n in range(150)], RttWindow()
    verdict = steps(policy, flows, 100, 30, mbps=20)[0]
    assert verdict.probability > 0.5 and verdict.drop and verdict.min_queue_ms == 3
    assert steps(policy, flows, 0, 60, mbps=20)[0].probability == 0


def test_a_flow_that_falls_silent_hands_on_its_share_within_two_rtts():
    flows, policy = [cappable(1, 15, 40), cappable(2, 15, 40)], RttWindow()
    half = steps(policy, flows, 3, 30)[1].window_bytes
    whole = steps(policy, [flows[0], replace(flows[1], load_bps=0)], 3, 2)[1].window_bytes
    assert whole == pytest.approx(2 * half, rel=0.05)


def test_a_short_burst_takes_no_more_than_its_mean_over_a_second_off_the_capacity():
    flows, policy = [cappable(1, 30, 40)], RttWindow()
    window = steps(policy, flows, 3, 30)[1].window_bytes
    for _ in range(3):
        policy.decide(LinkState(2, 0.05, 30e6, 50e6, 3), flows)
    assert (1 - 20 * 0.15 / 30) * window < steps(policy, flows, 3, 1)[1].window_bytes < window


def settled_mbps(true_rtt_ms, seen, queue_ms=0):
    """Of a lone flow that sends one window in each true RTT, on a link of 30 Mb/s."""
    policy, mbps = RttWindow(), 1
    for n in range(300):
        state = replace(seen, rate_bps=mbps * 1e6, load_bps=mbps * 1e6)
        window = steps(policy, [state], queue_ms, 1, began=n / 20)[1].window_bytes
        mbps = min(30, window / 0.95 * 8e-3 / true_rtt_ms)
    return mbps


def test_a_flow_without_timestamps_gets_its_rate_though_its_rtt_has_risen_unseen():
    assert settled_mbps(200, replace(cappable(1, 1, 20), confidence=0.7)) > 29


def test_a_queue_that_keeps_emptying_does_not_shrink_the_windows():
    flows, policy = [cappable(1, 28, 40)], RttWindow()
    batching = steps(policy, flows, 30, 30)[1].window_bytes
    assert batching >= decide("rtt-window", flows, 3, 30)[1].window_bytes


def test_a_call_is_signalled_only_above_its_share():
    verdict = decide("rtt-window", [cappable(1, 29.5), flow(-1, 0.5, None)], 50, 30)[-1]
    assert verdict.min_rate_bps > 10e6 and not verdict.probability


@pytest.mark.parametrize(
    ("demands", "weights", "shares"),
    [
        ([inf, inf, inf], [1, 1, 1], [10, 10, 10]),
        ([inf, inf], [1, 2], [10, 20]),
        ([2, inf, inf], [1, 1, 1], [10, 14, 14]),
        ([2, 4], [1, 1], [26, 28]),
        ([12, 100, 0], [1, 1, 1], [15, 18, 10]),
    ],
)
def test_dividing(demands, weights, shares):
    parents = np.zeros(len(demands), int)
    assert divide(np.array([30.0]), parents, *np.array([demands, weights], float)) == pytest.approx(
        shares
    )


def test_a_parent_is_divided_as_if_it_were_alone():
    """The sums run over all parents, so each one's rounding errors reach the next."""
    random = np.random.default_rng(1)
    capacities, parents = 10 ** random.uniform(3, 9, 300), np.tile(np.arange(300), 4)
    demands = capacities[parents] * random.choice([0, 0, 0.1, 0.37, inf], len(parents))
    together = divide(capacities, parents, demands, np.ones(len(parents)))
    for n, capacity in enumerate(capacities):
        alone = divide(np.array([capacity]), np.zeros(4, int), demands[parents == n], np.ones(4))
        assert together[parents == n] == pytest.approx(alone)


def shares_of(*owners, demands=None):
    flows = [flow(n, 1, **owner) for n, owner in enumerate(owners)]
    shares = ShareTree(as_columns(flows)).shares(24, np.array(demands or [inf] * len(flows)))
    return pytest.approx(shares.tolist())


def test_shares_go_by_group_then_host_then_flow():
    a, b, c = {"host": "a", "group": "g"}, {"host": "b", "group": "g"}, {"host": "c"}
    assert shares_of(a, a, b, c) == [3, 3, 6, 12]
    assert shares_of(a, a, b, c, demands=[1, inf, inf, inf]) == [3, 5, 6, 12]
    assert shares_of(a | {"group_weight": 3}, c) == [18, 6]
    assert shares_of(*[a | {"plan_bps": 4}] * 2, c) == [2, 2, 20]
    assert shares_of({"host": "g"}, a) == [12, 12]


def test_a_bucket_without_a_host_counts_as_a_flow_of_the_only_host():
    assert shares_of({"host": "a"}, {"host": "a"}, {}) == [8, 8, 8]


def test_the_only_hosts_plan_holds_whichever_flow_comes_first():
    assert shares_of({}, {"host": "a", "group": "g", "plan_bps": 4}) == [2, 2]


def test_a_flow_keeps_its_account_wherever_it_is_listed():
    flows = [cappable(n, 1 + n, 10 * n + 10, queue_ms=n, host=f"h{n % 2}") for n in range(6)]
    steady, shuffled, dice = RttWindow(), RttWindow(), random.Random(1)
    for step in range(60):
        listed = [flow for flow in flows if dice.random() < 0.8]
        link = LinkState(step / 20, 0.05, 30e6, 21e6, 3, has_queues=True)
        expected, found = steady.decide(link, listed), shuffled.decide(link, listed[::-1])
        for n, verdict in expected.items():
            assert found[n].window_bytes == pytest.approx(verdict.window_bytes)


def queued(flows, count=60):
    return decide(
        "rtt-window",
        [replace(f, queue_ms=f.queue_ms or 0) for f in flows],
        5,
        count,
        has_queues=True,
    )


def test_with_real_queues_a_call_goes_first_and_nothing_is_dropped():
    verdicts = queued([cappable(1, 29.5, host="a", queue_ms=5), flow(-1, 0.5, None, host="b")])
    assert verdicts[-1].first and 1e6 < verdicts[-1].share_bps <= 15e6
    assert not verdicts[1].first and verdicts[1].queue is None
    assert not any(v.signal or v.repeat or v.probability for v in verdicts.values())


def test_quic_has_a_queue_of_its_own_and_is_signalled_when_that_stays_long():
    for queue_ms, is_signalled in (10, False), (60, True):
        quic = flow(2, 15, 30, host="a", proto="quic", queue_ms=queue_ms)
        verdict = queued([cappable(1, 15, host="a", queue_ms=5), quic])[2]
        assert verdict.queue and (verdict.signal, verdict.share_bps) == (is_signalled, 15e6)


@pytest.mark.parametrize(("queue_ms", "mbps"), [(40, 7.5), (0, 10)])
def test_quic_hands_on_its_share_only_once_its_queue_has_drained(queue_ms, mbps):
    """After a signal, less of it arrives, but its queue is still served at its full share."""
    quic = flow(3, 5, 40, 100, host="a", proto="quic", queue_ms=queue_ms)
    flows = [cappable(1, 15, host="b", queue_ms=5), cappable(2, mbps, host="a", queue_ms=5), quic]
    assert queued(flows)[2].share_bps == pytest.approx(mbps * 1e6)


def test_flows_with_too_large_a_least_window_wait_apart_and_never_go_first():
    coarse = [
        cappable(n, 1, 10, host="a", least_window_bytes=16_384, queue_ms=120) for n in range(29)
    ]
    verdicts = queued([*coarse, cappable(99, 1, 200, host="a", queue_ms=5)])
    assert verdicts[0].queue == verdicts[28].queue != verdicts[99].queue
    assert not any(verdict.first for verdict in verdicts.values())


@pytest.mark.parametrize(("direction", "windows"), [("upload", 2), ("download", 1)])
def test_only_an_upload_gets_a_second_window_while_it_repairs_a_loss(direction, windows):
    flows = as_columns([cappable(n, 15, host="a", queue_ms=5) for n in range(2)])
    flows.is_recovering[0] = True
    link = LinkState(0, 0.05, 30e6, 30e6, 5, direction=direction, has_queues=True)
    recovering, other = RttWindow().decide_columns(link, flows).window_bytes
    assert recovering == windows * other > 0


def test_a_share_between_two_coarse_windows_is_met_without_a_long_queue():
    """The window scale's unit is 2 kB, so the nearer flow can send only 2 or 4 Mb/s of its 3. The
    queue is virtual, and does not slow it down.
    """
    policy, rtts_ms, link_bps = RttWindow(), (12.5, 62.5), 5.91e6
    windows, queue_ms, queues_ms, loads_bps = [4096, 4096], 0, [], []
    for n in range(400):
        flows = [
            cappable(number, window // 1448 * 1514 * 8e-3 / rtt_ms, rtt_ms, least_window_bytes=4096)
            for number, (window, rtt_ms) in enumerate(zip(windows, rtts_ms, strict=True))
        ]
        loads_bps.append(sum(flow.load_bps for flow in flows))
        queues_ms.append(queue_ms := max(0, queue_ms + 50 * (loads_bps[-1] / link_bps - 1)))
        verdicts = steps(policy, flows, queue_ms, 1, link_bps / 1e6, began=n / 20)
        windows = [max(2, ceil(verdicts[k].window_bytes / 2048)) * 2048 for k in (0, 1)]
    assert np.mean(loads_bps[100:]) > 0.985 * link_bps
    assert max(queues_ms[100:]) < 50


@pytest.mark.parametrize(("queue_ms", "is_held_down"), [(25, False), (120, True)])
def test_one_waiting_packet_on_a_slow_link_does_not_hold_a_flow_at_its_lowest_cap(
    queue_ms, is_held_down
):
    """At the flow's share of 0.5 Mb/s, a packet takes 24 ms."""
    flows = [cappable(n, 0.49, 40, host=f"h{n}", queue_ms=queue_ms) for n in range(2)]
    verdict = decide("rtt-window", flows, 0, 60, mbps=1, has_queues=True)[0]
    assert verdict.queue
    assert (verdict.window_bytes <= 4352) == is_held_down
