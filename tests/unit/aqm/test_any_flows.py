"""No built-in policy raises, whatever the flows."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flowrtt._native import ffi
from flowrtt.aqm.policies import BUILT_IN
from flowrtt.policy import FlowState, LinkState
from support.policies import write_verdict


def spread(low, high):
    """Every order of magnitude is as likely as any other."""
    return st.floats(0, 1).map(lambda part: low * (high / low) ** part)


RATES = st.just(0) | spread(1, 1e12)
RTTS = st.none() | st.just(0) | spread(0.001, 60_000)
QUEUES = st.just(0) | spread(0.01, 60_000)
FLOWS = st.builds(
    FlowState,
    id=st.integers(-3, 6),
    rtt_ms=RTTS,
    confidence=st.none() | st.floats(0, 1),
    rate_bps=RATES,
    flight_bytes=st.none(),
    growth_bps_per_s=st.none(),
    load_bps=RATES,
    since_signal_ms=st.none() | QUEUES,
    proto=st.sampled_from([None, "tcp", "quic"]),
    latest_rtt_ms=RTTS,
    can_cap=st.booleans(),
    least_window_bytes=st.sampled_from([None, 4344, 16_384]),
    host=st.sampled_from([None, "a", "b", "c"]),
    group=st.sampled_from([None, "g", "h"]),
    group_weight=spread(0.1, 10),
    plan_bps=st.none() | spread(1e4, 4e11),
    queue_ms=st.none() | QUEUES,
    min_rtt_ms=RTTS,
    **dict.fromkeys(("src", "src_port", "dst", "dst_port"), st.none()),
)
LINKS = st.builds(
    LinkState,
    time=st.just(0),
    step_s=st.just(0.05) | spread(1e-6, 1e4),
    rate_bps=spread(9e3, 4e11),
    load_bps=RATES,
    queue_ms=QUEUES,
    has_queues=st.booleans(),
    bottleneck_queue_ms=st.none() | QUEUES,
    bottleneck_target_ms=st.none() | spread(1, 1000),
)
# A state may last, so that the policy's means and trims run to their bounds.
STATES = st.tuples(
    LINKS, st.lists(FLOWS, max_size=5, unique_by=lambda f: f.id), st.sampled_from([1, 2, 40])
)


@pytest.mark.filterwarnings("error")  # as NumPy gives for a figure that does not fit
@pytest.mark.parametrize("name", BUILT_IN)
@settings(deadline=None, max_examples=60)
@given(st.lists(STATES, max_size=4))
def test_it_gives_verdicts_that_the_data_plane_can_take(name, states):
    policy, time = BUILT_IN[name](), 0
    for link, flows, count in states:
        for _ in range(count):
            time = link.time = time + link.step_s
            verdicts = policy.decide(link, flows)
            assert verdicts.keys() <= {flow.id for flow in flows}
        for verdict in verdicts.values():
            write_verdict(ffi.new("struct verdict *")[0], verdict)
