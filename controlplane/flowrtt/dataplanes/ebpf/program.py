"""The eBPF object, loaded in the kernel but attached to nothing."""

import ctypes
import errno
import mmap
import os
import select
from collections.abc import Collection
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

from flowrtt import _native
from flowrtt._native import ffi, lib
from flowrtt.dataplanes import Sink
from flowrtt.dataplanes.ebpf.cpus import online_cpus, ring_sizes
from flowrtt.dataplanes.ebpf.libbpf import call, library
from flowrtt.errors import FlowrttError

OBJECT_PATH = Path(_native.__file__).with_name("flowrtt.bpf.o")
KERNEL_BTF = Path("/sys/kernel/btf/vmlinux")
ETHERNET_ENTRIES = "flowrtt_xdp", "flowrtt_in", "flowrtt_out"
BARE_IP_ENTRIES = "flowrtt_in_ip", "flowrtt_out_ip"
WAN_ENTRIES = "flowrtt_wan_in", "flowrtt_wan_out"
BARE_IP_WAN_ENTRIES = "flowrtt_wan_in_ip", "flowrtt_wan_out_ip"
ENTRIES = *ETHERNET_ENTRIES, *BARE_IP_ENTRIES, *WAN_ENTRIES, *BARE_IP_WAN_ENTRIES

_RING_BYTES_PER_SLOT, _LEAST_RING_BYTES, _MOST_RING_BYTES = 32, 2 << 20, 8 << 20
_USUAL_EVENT_BYTES = 32  # with the ring's own header
# BPF_F_ANY_ALIGNMENT. Some kernels otherwise refuse each load that they cannot prove aligned.
_ANY_ALIGNMENT = 2
_CAPABILITIES = {"CAP_NET_ADMIN": 12, "CAP_PERFMON": 38, "CAP_BPF": 39}
_CAP_SYS_ADMIN = 21  # stands in for the last two
_NEEDS_PRIVILEGES = (
    "no permission to load eBPF programs; run it as root (sudo) or with "
    f"{', '.join(_CAPABILITIES)}. `flowrtt read` needs no privileges"
)


def object_path() -> Path:
    """The build for kernels without BTF runs on any kernel, but it is slower."""
    return (
        OBJECT_PATH if KERNEL_BTF.exists() else OBJECT_PATH.with_name("flowrtt-without-btf.bpf.o")
    )


def missing_capabilities() -> list[str]:
    status = Path("/proc/self/status").read_text()
    held = int(status.split("CapEff:")[1].split()[0], 16)
    if held >> _CAP_SYS_ADMIN & 1:
        held |= 1 << _CAPABILITIES["CAP_PERFMON"] | 1 << _CAPABILITIES["CAP_BPF"]
    return [name for name, bit in _CAPABILITIES.items() if not held >> bit & 1]


def _load_error(error: OSError) -> FlowrttError:
    if error.errno == errno.EPERM:
        return FlowrttError(_NEEDS_PRIVILEGES)
    if error.errno in (errno.ENOMEM, errno.E2BIG):
        return FlowrttError("the kernel has no room for the flow table; lower --max-flows")
    return FlowrttError(
        f"the kernel refused the eBPF program: {error.strerror}. "
        "It needs Linux 6.1 or later; --verbose shows the verifier's log"
    )


def _management_sizes(settings: "lib.Settings", cpus: int) -> dict[str, int]:
    """Of the maps that only queue management uses. A map needs at least one element."""
    flows, has_wan = 2 * settings.buckets * lib.BUCKET_WAYS, settings.has_wan
    return {
        "window_caps": flows if settings.aqm else 1,
        "placements": flows if settings.real_queues or has_wan else 1,
        "other_buckets": lib.LINKS * lib.OTHER_BUCKETS if has_wan else lib.SHARED_BUCKETS,
        "hosts": settings.hosts if has_wan else 1,
        "tickets": min(cpus, lib.MOST_TICKET_CPUS) * lib.TICKETS_PER_CPU if has_wan else 1,
    }


def _ring_bytes(settings: "lib.Settings", scale: float) -> int:
    """Samples come with the flows, but for loss analysis with every packet."""
    wanted = max(
        settings.buckets * lib.BUCKET_WAYS * _RING_BYTES_PER_SLOT,
        round(scale * _LEAST_RING_BYTES) << 2 * settings.loss,
    )
    return int(min(1 << wanted.bit_length() - 1, _MOST_RING_BYTES))


class Program:
    """Only `entries` are loaded, since the verifier takes a while over each. `scale` is that of
    `table_scale`.
    """

    def __init__(
        self, settings: "lib.Settings", entries: Collection[str] = ENTRIES, scale: float = 1
    ) -> None:
        if missing_capabilities():
            raise FlowrttError(_NEEDS_PRIVILEGES)
        self.entries, self._cpus = entries, call("libbpf_num_possible_cpus")
        self.has_wan, self._scale = bool(settings.has_wan), scale
        self._ring_sizes = ring_sizes(
            self._cpus, online_cpus(self._cpus), settings.arrival_ring_size
        )
        with ExitStack() as resources:
            try:
                self._object = call("bpf_object__open_file", os.fsencode(object_path()), None)
                resources.callback(library().bpf_object__close, self._object)
                self._load(settings)
                self.table = self._shared("connections", "connection")
                self.caps = self._shared("window_caps", "window_cap")
                self.placements = self._shared("placements", "placement")
                self.others = self._shared("other_buckets", "other_bucket")
                self.hosts = self._shared("hosts", "host")
                self._links = self._shared("link_state", "link")
                self._map_events()
                self._ring_memory = (
                    self._shared("arrivals", "arrival_event"),
                    self._shared("arrival_cursors", "ring_cursors"),
                    ffi.new("uint64_t[]", self._cpus),
                )
            except OSError as error:
                raise _load_error(error) from None
            self.link = self._links + 0
            self._arrivals = ffi.new("struct arrival_rings *", (*self._ring_memory, self._cpus))
            self._place_rings()
            self._resources = resources.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    def program_fd(self, name: str) -> int:
        return call("bpf_program__fd", self._program(name))

    def map_fd(self, name: str) -> int:
        return call("bpf_map__fd", self._map(name))

    def connect(self, sink: Sink) -> None:
        """Replaces any earlier sink."""
        self._sink = sink

    def deliver_events(self) -> bool:
        """False if the sink filled up first."""
        # An arrival must not overtake the event that ends the earlier connection in its slot.
        lib.rings_mark(self._arrivals)
        is_drained = lib.events_deliver(self._events, *self._sink)
        return bool(is_drained and lib.rings_deliver(self._arrivals, *self._sink))

    def wait_for_alarm(self, seconds: float) -> None:
        """Ordinary events do not end the wait, unless they were there before it began."""
        poll = select.poll()
        poll.register(self.map_fd("events"), select.POLLIN)
        poll.poll(1000 * seconds)

    def events_delivered(self) -> int:
        """Roughly, since the shared ring counts bytes."""
        return int(self._events.taken[0] // _USUAL_EVENT_BYTES + sum(self._ring_memory[2]))

    def counters(self) -> "lib.Counters":
        """The sum over all CPUs."""
        words = ffi.sizeof("struct counters") // 8
        per_cpu = (ctypes.c_uint64 * (words * self._cpus))()
        call("bpf_map_lookup_elem", self.map_fd("counts"), bytes(4), per_cpu)
        total = ffi.new("struct counters *")
        ffi.cast("uint64_t *", total)[0:words] = [sum(per_cpu[n::words]) for n in range(words)]
        return total

    def _map_events(self) -> None:
        """The kernel gives each position a page, and lets us write only the first."""
        fd, size = self.map_fd("events"), call("bpf_map__max_entries", self._map("events"))
        page = mmap.PAGESIZE
        taken = ffi.from_buffer("uint64_t[]", mmap.mmap(fd, page))
        pages = mmap.mmap(fd, page + 2 * size, prot=mmap.PROT_READ, offset=page)
        written, rest = ffi.from_buffer("uint32_t[]", pages), ffi.from_buffer("uint8_t[]", pages)
        self._event_memory = taken, written
        self._events = ffi.new("struct event_ring *", (taken, written, rest + page, size))

    def _place_rings(self) -> None:
        for cpu, cursors in enumerate(self._ring_memory[1]):
            cursors.first, cursors.size = sum(self._ring_sizes[:cpu]), self._ring_sizes[cpu]

    def _shared(self, name: str, element: str) -> Any:
        """Never unmapped by hand: the collector may hold the pointer for longer than we do."""
        count = call("bpf_map__max_entries", self._map(name))
        pages = mmap.mmap(self.map_fd(name), count * ffi.sizeof(f"struct {element}"))
        return ffi.from_buffer(f"struct {element}[]", pages)

    def _program(self, name: str) -> int:
        return call("bpf_object__find_program_by_name", self._object, name.encode())

    def _map(self, name: str) -> int:
        return call("bpf_object__find_map_by_name", self._object, name.encode())

    def _load(self, settings: "lib.Settings") -> None:
        sizes = {
            "connections": settings.buckets * lib.BUCKET_WAYS,
            "buckets": settings.buckets,
            "handshakes": settings.handshake_cells,
            "ale_rows": settings.ale_rows,
            "prelude_rows": settings.prelude_rows,
            "events": _ring_bytes(settings, self._scale),
            "arrivals": sum(self._ring_sizes),
            "arrival_cursors": self._cpus,
            **_management_sizes(settings, self._cpus),
        }
        for name, size in sizes.items():
            call("bpf_map__set_max_entries", self._map(name), size)
        for name in ENTRIES:
            program = self._program(name)
            call("bpf_program__set_autoload", program, name in self.entries)
            flags = library().bpf_program__flags(program) | _ANY_ALIGNMENT
            call("bpf_program__set_flags", program, flags)
        settings.preemptible |= "PREEMPT_RT" in os.uname().version
        packed = bytes(ffi.buffer(settings))
        call("bpf_map__set_initial_value", self._map(".rodata.settings"), packed, len(packed))
        call("bpf_object__load", self._object)
