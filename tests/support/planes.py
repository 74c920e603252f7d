"""Runs single frames through the native engine or the loaded eBPF program, and keeps the events."""

import ctypes
from contextlib import ExitStack

from flowrtt._native import ffi, lib
from flowrtt.common.structs import enum_names
from flowrtt.dataplanes import Sink
from flowrtt.dataplanes.capture.plane import new_engine
from flowrtt.dataplanes.ebpf.libbpf import Options, call, library
from flowrtt.settings import Settings
from support.programs import borrowed_program

START_US = 1 << 40
OUTCOMES = enum_names("outcome", "OUTCOME_")


def settings(**changes):
    """Takes the fields of both Settings and `struct settings`."""
    options = {key: changes.pop(key) for key in list(changes) if hasattr(Settings, key)}
    packed = Settings(**{"seed": 1, "max_flows": 1024} | options).for_data_plane()
    for name, value in (changes | {"test_clock": 1}).items():
        setattr(packed, name, value)
    return packed


class Plane(ExitStack):
    def __init__(self):
        super().__init__()
        self.events = []
        self._callback = ffi.callback("int(void *, void *, size_t)", self._keep)

    def _keep(self, _, event, size):
        self.events.append(bytes(ffi.buffer(event, size)))
        return 0

    def play(self, packets):
        for time, frame in packets:
            self.send(frame, time)
        return self

    def outcomes(self):
        return {OUTCOMES[n]: count for n, count in enumerate(self.counters().packets) if count}

    def of_kind(self, name):
        kind = getattr(lib, f"EVENT_{name.upper()}")
        kept = (e for e in self.events if e[ffi.offsetof("struct event_header", "kind")] == kind)
        return [ffi.from_buffer(f"struct {name}_event *", event) for event in kept]


class Native(Plane):
    def __init__(self, settings, link_type=1):
        super().__init__()
        self._link_type = link_type
        self._engine = new_engine(settings)
        self._engine.sink = self._callback
        self.table = self._engine.connections

    def send(self, frame, time=0):
        data = ffi.from_buffer("uint8_t[]", frame)
        loopback = 1  # where test runs in the kernel arrive
        fields = [
            data,
            len(frame),
            len(frame),
            START_US + round(time * 1e6),
            self._link_type,
            loopback,
        ]
        lib.engine_process(self._engine, ffi.new("struct packet *", fields))

    def counters(self):
        return self._engine.counters


class _TestRun(Options):
    _fields_ = (
        ("sz", ctypes.c_size_t),
        ("data_in", ctypes.c_char_p),
        ("data_out", ctypes.c_void_p),
        ("size_in", ctypes.c_uint32),
        ("size_out", ctypes.c_uint32),
        ("ctx_in", ctypes.c_char_p),
        ("ctx_out", ctypes.c_void_p),
        ("ctx_size_in", ctypes.c_uint32),
        ("ctx_size_out", ctypes.c_uint32),
        ("verdict", ctypes.c_int32),
    )


class Kernel(Plane):
    def __init__(self, settings, entry="flowrtt_xdp", others=()):
        super().__init__()
        self.program = self.enter_context(borrowed_program(settings, {entry, *others}))
        self.program.connect(Sink(self._callback, ffi.NULL))
        self.table = self.program.table
        self.entry, self.draining = entry, True
        self.counters = self.program.counters

    def send(self, frame, time=0, context=None):
        """Returns the verdict and the frame as it left."""
        now = ctypes.c_uint64(START_US + round(time * 1e6))
        call(
            "bpf_map_update_elem", self.program.map_fd("test_clock"), bytes(4), ctypes.byref(now), 0
        )
        out = ctypes.create_string_buffer(len(frame) + 64)
        run = _TestRun(data_in=frame, size_in=len(frame), size_out=len(out))
        run.data_out = ctypes.addressof(out)
        if context:
            run.ctx_in, run.ctx_size_in = context, len(context)
            self.context = ctypes.create_string_buffer(len(context))  # as the program left it
            run.ctx_out, run.ctx_size_out = ctypes.addressof(self.context), len(context)
        entry = self.program.program_fd(self.entry)
        assert library().bpf_prog_test_run_opts(entry, ctypes.byref(run)) == 0
        if self.draining:
            self.program.deliver_events()
        return run.verdict, out.raw[: run.size_out]
