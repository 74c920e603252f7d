"""What to measure and how, and the same as the data plane's `struct settings`."""

import math
import os
import random
from dataclasses import dataclass, fields, replace
from typing import TypeVar

from flowrtt._native import ffi, lib
from flowrtt.common.protocols import Listed, protocol_bits, quic_port_ranges, words
from flowrtt.common.structs import enum_value
from flowrtt.common.subnets import Subnets, parse_prefix
from flowrtt.errors import FlowrttError
from flowrtt.estimator import Estimator
from flowrtt.methods import ALE_KINDS, CUSTOM, METHODS, PROTOCOLS, Method, is_estimator_file

MethodChoice = str | type[Estimator]  # a name, a Python file, or a user's class

MOST_FLOWS = 8_000_000
_RANGES = {
    "interval": (0.01, 86_400),
    "max_flows": (16, MOST_FLOWS),
    "idle_timeout": (1, 900),  # a probe's clock wraps after 1,073 s
    "elephant_packets": (1, 1_000_000_000),
    "ale_width": (0.1, 1000),
    "loss_port": (1, 65_535),
    "max_estimators": (1, 1_000_000),
    "max_groups": (0, 100_000),
    "jobs": (1, 1024),
}
_SLOTS_PER_FLOW = 1.2  # slack for uneven buckets
_PROBE_GAP_US = 10_000
_FEWEST_ESTIMATORS, _FLOWS_PER_ESTIMATOR = 1024, 64
_WAITING_ARRIVALS, _LEAST_RING_ARRIVALS = 1 << 17, 4096
_LEAST_FILTER, _LARGEST_FILTER = 1 << 16, 1 << 18
# A machine with this much memory gets tables of the usual sizes, which take about 3% of it.
_AMPLE_MEMORY = 1 << 30
_SMALLEST_SCALE = 1 / 16


def _described(method: object) -> Method:
    if isinstance(method, str) and method in METHODS:
        return METHODS[method]
    is_class = isinstance(method, type) and issubclass(method, Estimator)
    if is_class or (isinstance(method, str) and is_estimator_file(method)):
        return CUSTOM
    raise FlowrttError(
        f"method is {method!r}; choose one of {', '.join(METHODS)}, or give a .py file or a "
        "subclass of flowrtt.Estimator"
    )


def table_scale(memory_bytes: int | None, max_flows: int | None = None) -> float:
    """The fraction of their usual sizes that a live data plane's tables get. It is a power of two.
    The rings and filters grow with a `max_flows` that the user has given, to keep up with it.
    """
    fraction = max((memory_bytes or _AMPLE_MEMORY) / _AMPLE_MEMORY, _SMALLEST_SCALE)
    fraction = max(fraction, (max_flows or 0) / Settings.max_flows)
    # The nearest power, since a machine reports somewhat less than the memory that it has.
    return min(1, 2.0 ** round(math.log2(fraction)))


@dataclass(frozen=True)
class Settings(Subnets):
    """Each field is the command-line option of the same name."""

    method: MethodChoice = "auto"
    interval: float = 1.0
    max_flows: int = 32_768
    idle_timeout: float = 300
    elephant_packets: int = 100
    ale: str = "uniform"
    ale_width: float | None = None
    seed: int | None = None
    loss: bool = False
    loss_prefix: str | None = None
    loss_port: int | None = None
    repair: bool = False
    jobs: int | None = None
    no_tunnels: bool = False
    protocols: Listed = PROTOCOLS
    quic_ports: Listed = ()
    local: Listed = ()
    groups: str | None = None
    max_groups: int = 1000
    max_estimators: int | None = None
    wan: str | None = None
    weights: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        _described(self.method)
        if self.ale not in ALE_KINDS:
            raise FlowrttError(f"ale is {self.ale!r}; choose one of {', '.join(ALE_KINDS)}")
        for name, (low, high) in _RANGES.items():
            if (value := getattr(self, name)) is not None and not low <= value <= high:
                option = name.replace("_", "-")
                raise FlowrttError(f"{option} is {value}; it must be from {low:,} to {high:,}")
        if self.method == "ale" and self.ale == "off":
            raise FlowrttError("method ale needs ALE; set ale to uniform or exponential")
        if self.weights and self.method != "auto":
            raise FlowrttError(
                "weights are for the tracker, which only method auto uses; leave one out"
            )
        protocol_bits(self.protocols)
        quic_port_ranges(self.quic_ports)
        for prefix in (*words(self.local), self.loss_prefix or "::/0"):
            parse_prefix(prefix)

    @property
    def analyses_loss(self) -> bool:
        return bool(self.loss or self.loss_prefix or self.loss_port or self.method == "antma")

    @property
    def mode(self) -> int:
        return enum_value("MODE_", _described(self.method).mode)

    @property
    def estimators(self) -> int:
        return self.max_estimators or max(
            _FEWEST_ESTIMATORS, self.max_flows // _FLOWS_PER_ESTIMATOR
        )

    def scaled(self, scale: float, max_flows: int | None) -> "Settings":
        """With smaller defaults. `max_flows` is the option as given, which wins."""
        if scale == 1:
            return self
        return replace(
            self,
            max_flows=max_flows or round(scale * self.max_flows),
            max_estimators=self.max_estimators or round(scale * _FEWEST_ESTIMATORS),
        )

    def _arrival_ring_size(self, scale: float) -> int:
        """At the full scale, the CPUs share some 60 ms at two million packets a second. A machine
        with little memory has slow processors too, so its rings shrink faster than its tables.
        """
        each = max(1, round(scale**2 * _WAITING_ARRIVALS) // (os.cpu_count() or 1))
        return max(_LEAST_RING_ARRIVALS, 1 << each.bit_length() - 1)

    def for_capture(self) -> "lib.Settings":
        """Hashes decide which samples a full row of a table keeps, so a file gets a fixed key and
        always gives the same records. Only live traffic can be aimed at a known key.
        """
        return (replace(self, seed=1) if self.seed is None else self).for_data_plane()

    def for_data_plane(self, scale: float = 1) -> "lib.Settings":
        """`scale` is that of `table_scale`."""
        method = _described(self.method)
        source = random.SystemRandom() if self.seed is None else random.Random(self.seed)
        width_ms = self.ale_width or (1 if self.ale == "exponential" else 10)
        filter_size = 1 << (self.max_flows - 1).bit_length()
        filter_size = min(max(filter_size, round(scale * _LEAST_FILTER)), _LARGEST_FILTER)
        prefix, mask = (
            list(memoryview(b).cast("I")) for b in parse_prefix(self.loss_prefix or "::/0")
        )
        first_ports, last_ports = zip(*quic_port_ranges(self.quic_ports), strict=True)
        packed = {
            "hash_key": [source.getrandbits(32) for _ in range(lib.HASH_KEY_WORDS)],
            "idle_timeout_us": round(self.idle_timeout * 1e6),
            "buckets": math.ceil(self.max_flows * _SLOTS_PER_FLOW / lib.BUCKET_WAYS),
            "handshake_cells": 2 * filter_size,
            "ale_rows": filter_size // 2,
            "prelude_rows": round(scale * lib.PRELUDE_ROWS),
            "hosts": round(scale * lib.HOSTS),
            "ale_width_us": round(width_ms * 1000),
            "elephant_packets": self.elephant_packets,
            "arrival_ring_size": self._arrival_ring_size(scale),
            "probe_gap_us": _PROBE_GAP_US,
            "ale_kind": enum_value("ALE_", self.ale),
            "ale_per_flow": self.method == "ale",
            "loss": self.analyses_loss,
            "loss_prefix": prefix,
            "loss_mask": mask,
            "loss_port": self.loss_port or 0,
            "protocols": protocol_bits(self.protocols),
            "quic_first_port": first_ports,
            "quic_last_port": last_ports,
            "spare_probes": True,
            "tunnels": not self.no_tunnels,
            "exact": method.matches_exactly,
            "arrivals": enum_value("ARRIVALS_", method.arrivals),
        }
        return ffi.new("struct settings *", packed)


_T = TypeVar("_T")


def from_options(kind: type[_T], arguments: object) -> _T:
    """Fills a dataclass from the options of the same names. Those not given are None."""
    given = {f.name: getattr(arguments, f.name, None) for f in fields(kind)}  # type: ignore[arg-type]
    return kind(**{name: value for name, value in given.items() if value is not None})
