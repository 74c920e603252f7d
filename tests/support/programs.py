"""Loaded eBPF programs, which tests share because the verifier takes most of a test's time."""

import ctypes
import mmap
from contextlib import contextmanager

from flowrtt._native import ffi
from flowrtt.dataplanes import Sink
from flowrtt.dataplanes.ebpf.libbpf import call, library
from flowrtt.dataplanes.ebpf.program import Program, object_path

_ARRAY, _PER_CPU_ARRAY, _RING_BUFFER = 2, 6, 27
_MAPPABLE = 1 << 10
_MOST_IDLE = 8  # Each holds about 15 MB.
_DISCARD = Sink(ffi.callback("int(void *, void *, size_t)", lambda *_: 0), ffi.NULL)
_idle = {}


class _Reusable(Program):
    def _load(self, settings):
        """Every array can be mapped, since zeroing its elements one by one is much slower."""
        next_map = library().bpf_object__next_map
        next_map.restype, next_map.argtypes = ctypes.c_void_p, [ctypes.c_void_p] * 2
        self._written, found = [], ctypes.c_void_p()
        while found := ctypes.c_void_p(next_map(self._object, found)):
            kind = call("bpf_map__type", found)
            if kind == _RING_BUFFER or found.value == self._map(".rodata.settings"):
                continue
            assert kind in (_ARRAY, _PER_CPU_ARRAY), "zeros do not empty this kind of map"
            if kind == _ARRAY:
                call("bpf_map__set_map_flags", found, call("bpf_map__map_flags", found) | _MAPPABLE)
            self._written.append((found, kind))
        super()._load(settings)

    def empty(self):
        self.connect(_DISCARD)
        self.deliver_events()
        for found, kind in self._written:
            fd, count = call("bpf_map__fd", found), call("bpf_map__max_entries", found)
            size = (call("bpf_map__value_size", found) + 7) // 8 * 8
            if kind == _ARRAY:
                with mmap.mmap(fd, count * size) as pages:
                    pages[:] = bytes(count * size)
                continue
            for key in map(ctypes.c_uint32, range(count)):
                call("bpf_map_update_elem", fd, ctypes.byref(key), bytes(size * self._cpus), 0)
        self._place_rings()


@contextmanager
def borrowed_program(settings, entries):
    """A program whose maps are as empty as those of one that has just been loaded."""
    key = bytes(ffi.buffer(settings)), frozenset(entries), object_path()
    if program := _idle.pop(key, None):
        program.empty()
    else:
        program = _Reusable(settings, entries)
    try:
        yield program
    finally:
        if key in _idle or len(_idle) == _MOST_IDLE:
            _idle.pop(key if key in _idle else next(iter(_idle))).__exit__()
        _idle[key] = program
