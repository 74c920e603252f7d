"""A BMv2 switch as the controller's data plane."""

import logging
import threading
from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

import numpy as np

from flowrtt._native import ffi, lib
from flowrtt.common.addresses import host_port
from flowrtt.dataplanes import Progress, Sink
from flowrtt.dataplanes.live import LivePlane
from flowrtt.dataplanes.p4.mirror import SLOTS, Mirror
from flowrtt.dataplanes.p4.pipeline import compile_program, load_program
from flowrtt.dataplanes.p4.session import Digest, Session, SwitchError
from flowrtt.dataplanes.p4.tables import Tables
from flowrtt.errors import FlowrttError

log = logging.getLogger(__name__)

_WAITING_DIGESTS = 50_000  # beyond this the oldest go, and show as lost
_RETRY_US = 500_000
_FULL_PACKET_BYTES = 1514
_PORTS = 512
_COUNTERS = {
    "outcomes": "packets",
    **{n: n for n in ("link_delay", "flows_evicted", "marked", "dropped", "capped")},
}


@dataclass(frozen=True)
class Target:
    """Each field is the command-line option of the same name."""

    p4: str
    p4_device: int = 0
    p4_port: int = 2
    p4_build: str | None = None

    def __post_init__(self) -> None:
        host_port(self.p4)
        if not (0 <= self.p4_port < _PORTS - 1 and 0 <= self.p4_device < 2**64):
            raise FlowrttError(f"p4-port must be from 0 to {_PORTS - 2}, and p4-device 0 or more")


class P4Plane(LivePlane):
    can_grow = False

    def __init__(
        self, target: Target, settings: "lib.Settings", has_virtual_queue: bool = False
    ) -> None:
        self._target, self._has_virtual_queue = target, has_virtual_queue
        self._pipeline = load_program(target.p4_build) if target.p4_build else compile_program()
        self.settings, self.mirror = settings, Mirror()
        settings.buckets = SLOTS // lib.BUCKET_WAYS
        self.table, self.link = self.mirror.table, ffi.new("struct link *")
        self.caps, self._digests_applied = self.mirror.caps, 0
        self.interfaces = {port: f"port{port}" for port in range(_PORTS)}
        self._digests: deque[tuple[Digest, int]] = deque(maxlen=_WAITING_DIGESTS)
        self._session: Session | None = None
        self._retry_us = self._earlier_link_bytes = 0
        # As arrays of `struct counters`: of earlier sessions, and as last read in this one.
        self._earlier_counts = self._counts = np.zeros(
            ffi.sizeof("struct counters") // 8, np.uint64
        )
        self._counts_lock = threading.Lock()  # the API reads them from its own threads

    def attach(self) -> None:
        try:
            self._connect()
        except SwitchError as error:
            raise FlowrttError(f"cannot control the switch at {self._target.p4}: {error}") from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._session:
            self._session.close()

    def start(self, sink: Sink) -> int:
        self.mirror.sink = sink
        return self.now_us()

    def advance(self, deadline_us: int) -> Progress:
        if not self.link.verdicts_expire_us:  # otherwise the queue manager publishes them
            self.publish_verdicts()
        return super().advance(deadline_us)

    def deliver_events(self) -> bool:
        self._keep_connected()
        delivered = True
        for _ in range(len(self._digests)):
            self._digests_applied += 1
            if not (delivered := self.mirror.apply(*self._digests.popleft())):
                break
        if latest := self.mirror.latest:
            self.link.bytes = self._earlier_link_bytes + latest["link_bytes"]
            ahead_us = (
                latest["time_us"]
                + latest["queue_us"]
                - self.mirror.switch_time_us(now := self.now_us())
            )
            self.link.drained_ns = max(0, now + ahead_us) * 1000
        return delivered

    def events_delivered(self) -> int:
        return self._digests_applied

    def measured_queue(self) -> tuple[int, int]:
        return self.mirror.latest.get("queue_packets", 0) * _FULL_PACKET_BYTES, self.link.bytes

    def publish_verdicts(self) -> None:
        if not self._session:
            return
        updates = list(self._tables.advice(self.mirror, self.now_us()))
        if self.settings.aqm:
            expire_us = self.mirror.switch_time_us(self.link.verdicts_expire_us)
            ps_per_byte = self.link.ps_per_byte * self._has_virtual_queue
            updates += self._tables.link(
                self._target.p4_port, ps_per_byte, expire_us, self.link.overhead
            )
        with suppress(SwitchError):  # the session keeps it, for _keep_connected
            self._session.write(updates)

    def samples_lost(self) -> int:
        return self.mirror.digests_lost

    def counters(self) -> "lib.Counters":
        with self._counts_lock:
            if session := self._session:
                with suppress(SwitchError):
                    self._counts = self._read_counts(session)
            total = ffi.from_buffer("struct counters *", self._earlier_counts + self._counts)
        total.events_lost = self.mirror.digests_lost
        return total

    def _read_counts(self, session: Session) -> np.ndarray:
        counts = np.zeros_like(self._counts)
        for name, values in session.read_counters(_COUNTERS).items():
            first = ffi.offsetof("struct counters", _COUNTERS[name]) // 8
            for index, count in values.items():
                counts[first + index] += np.uint64(count)
        counts[ffi.offsetof("struct counters", "link_delay_sum_us") // 8] = self.mirror.latest.get(
            "link_delay_sum_us", 0
        )
        return counts

    def _receive(self, digests: list[Digest]) -> None:
        now_us = self.now_us()
        self._digests.extend((digest, now_us) for digest in digests)

    def _connect(self) -> None:
        session = Session(self._target.p4, self._target.p4_device, self._pipeline, self._receive)
        self._tables = Tables()
        try:
            updates = [self._tables.settings(self.settings)]
            if self.settings.aqm:
                updates += self._tables.link(self._target.p4_port, 0, 0)
            session.write(updates)
        except BaseException:
            session.close()
            raise
        self._session = session
        log.info("watching the switch at %s", self._target.p4)

    def _keep_connected(self) -> None:
        if self._session and self._session.failure and not self._digests:
            log.warning("lost the switch, and will keep trying: %s", self._session.failure)
            with self._counts_lock:
                self._session.close()
                self._session = None
                self._earlier_counts, self._counts = (
                    self._earlier_counts + self._counts,
                    0 * self._counts,
                )
            self._earlier_link_bytes = self.link.bytes
            self._digests.clear()
            self.mirror.switch_restarted()
        if not self._session and self.now_us() >= self._retry_us:
            with suppress(SwitchError):
                self._connect()
            self._retry_us = self.now_us() + _RETRY_US
