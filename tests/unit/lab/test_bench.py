"""The benchmarks' search for their peers."""

from flowrtt_lab import bench


def test_the_benchmark_does_not_take_the_other_pping_for_epping(tmp_path, monkeypatch):
    program = tmp_path / "pping"
    monkeypatch.setenv("PATH", str(tmp_path))
    for usage, expected in (("--sumInt", None), ("--cleanup-interval", str(program))):
        program.write_text(f"#!/bin/sh\necho {usage}\n")
        program.chmod(0o755)
        assert bench._epping(None) == expected
