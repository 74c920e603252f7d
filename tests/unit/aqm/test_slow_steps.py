"""Verdicts stay in force on a processor that needs a long time for each step."""

from types import SimpleNamespace
from unittest import mock

import numpy as np

from flowrtt._native import ffi, lib
from flowrtt.aqm.settings import AqmSettings
from flowrtt.common.structs import dtype
from portability.whole_package import new_plane


def test_verdicts_outlast_a_rest_and_a_step_that_together_take_over_half_a_second():
    clock, in_force = SimpleNamespace(us=2**41), []
    aqm, plane = AqmSettings(wan="wan", download="20M", upload="5M"), new_plane(clock)
    plane.settings = aqm.applied_to(ffi.new("struct settings *"))

    def slow_rows(_):
        clock.us += 400_000
        in_force.append(all(plane.links[n].verdicts_expire_us > clock.us for n in range(lib.LINKS)))
        return np.zeros(0, dtype("managed_row")).tobytes()

    labels = SimpleNamespace(groups=SimpleNamespace(plans={}), group_of=lambda _: None)
    collector = SimpleNamespace(labels=labels, managed_rows=slow_rows)
    access = mock.Mock(queues_ms=[1, 2], sampled_at=[0, 0], is_settled=[1, 1], fell_at=0, rtt_ms=9)
    manager = aqm.new_manager(plane, collector, access)
    for _ in range(4):
        manager.take_step()
        clock.us += 150_000
    assert in_force[1:] == [True] * 3
