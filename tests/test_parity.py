"""The loaded eBPF program and the native build are the same thing."""

import pytest

from flowrtt._native import ffi, lib
from support.mixed_traffic import mixed_traffic
from support.planes import Kernel, Native, settings

VARIANTS = [
    {},
    {"method": "lomb"},
    {"method": "ale"},
    {"method": "ale", "ale": "exponential"},
    {"max_flows": 16, "idle_timeout": 1},
]


@pytest.fixture(scope="module")
def packets():
    return mixed_traffic()


@pytest.mark.parametrize("entry", ["flowrtt_xdp", "flowrtt_in"])
@pytest.mark.parametrize("variant", VARIANTS, ids=str)
def test_identical_samples(kernel, packets, entry, variant):
    native = Native(settings(**variant)).play(packets)
    with Kernel(settings(**variant), entry) as loaded:
        loaded.play(packets)
        assert loaded.events == native.events
        assert ffi.buffer(loaded.counters())[:] == ffi.buffer(ffi.addressof(native.counters()))[:]
        size = len(ffi.buffer(loaded.table))
        assert ffi.buffer(loaded.table)[:] == ffi.buffer(native.table, size)[:]
    assert len(native.events) > 1000
    assert native.counters().packets[lib.OUTCOME_MALFORMED]
