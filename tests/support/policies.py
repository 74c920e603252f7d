"""Flows and links as a policy sees them."""

from dataclasses import replace

import numpy as np

from flowrtt._native import ffi
from flowrtt.aqm.flow_tables import write_verdicts
from flowrtt.aqm.policies import BUILT_IN
from flowrtt.aqm.verdicts import Verdicts
from flowrtt.common.structs import dtype
from flowrtt.policy import FlowState, LinkState


def flow(number, mbps, rtt_ms=50, since_signal_ms=None, **fields):
    measured = rtt_ms, 1, mbps * 1e6, None, None, mbps * 1e6, since_signal_ms
    return FlowState(number, "192.0.2.1", 1, "192.0.2.2", 2, *measured, **fields)


def cappable(*arguments, **fields):
    return flow(
        *arguments, **{"can_cap": True, "proto": "tcp", "least_window_bytes": 4352} | fields
    )


def steps(policy, flows, queue_ms, count, mbps=30, began=0, **fields):
    """The last verdicts, after that many steps in which nothing changes."""
    link = LinkState(0, 0.05, mbps * 1e6, sum(f.load_bps for f in flows), queue_ms, **fields)
    return [policy.decide(replace(link, time=began + n / 20), flows) for n in range(count)][-1]


def write_verdict(target, verdict):
    """`target` is a `struct verdict`."""
    entries = np.frombuffer(ffi.buffer(ffi.addressof(target)), dtype("verdict"))
    write_verdicts(entries, [0], Verdicts.of([verdict]), slice(None))


def decide(name, flows, queue_ms, count=1, **link):
    return steps(BUILT_IN[name](), flows, queue_ms, count, **link)
