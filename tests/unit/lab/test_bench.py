"""The benchmarks' search for their peers, and their comparisons."""

from itertools import count

import pytest

from flowrtt_lab import bench
from flowrtt_lab.bench.turns import paired_ratio


def test_the_benchmark_does_not_take_the_other_pping_for_epping(tmp_path, monkeypatch):
    program = tmp_path / "pping"
    monkeypatch.setenv("PATH", str(tmp_path))
    for usage, expected in (("--sumInt", None), ("--cleanup-interval", str(program))):
        program.write_text(f"#!/bin/sh\necho {usage}\n")
        program.chmod(0o755)
        assert bench._epping(None) == expected


def test_a_machine_that_speeds_up_favours_neither_of_a_pair():
    speed = count(100)
    ratio, error = paired_ratio(lambda: 2 * next(speed), lambda: next(speed), 20)
    assert ratio == pytest.approx(2, abs=0.002)
    assert 0.003 < error < 0.005
