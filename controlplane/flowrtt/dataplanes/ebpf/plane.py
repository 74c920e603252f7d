"""The eBPF data plane: the C core, in the kernel."""

import time
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Self

from flowrtt._native import lib
from flowrtt.dataplanes import Progress, Sink
from flowrtt.dataplanes.ebpf import netlink
from flowrtt.dataplanes.ebpf.attachment import Attachment
from flowrtt.dataplanes.ebpf.interfaces import has_ethernet_header, require_index
from flowrtt.dataplanes.ebpf.program import (
    BARE_IP_ENTRIES,
    BARE_IP_WAN_ENTRIES,
    ETHERNET_ENTRIES,
    WAN_ENTRIES,
    Program,
)
from flowrtt.dataplanes.live import LivePlane

_FOLLOW_EVERY_S = 0.19  # how often the interfaces are looked up; it spans whole steps


def _number_in_rows(index: int) -> int:
    """As core/point.h folds an interface's index."""
    high, low = divmod(index, room := 1 << 32 - lib.POINT_INTERFACE_SHIFT)
    return int((low + high * lib.POINT_FOLD) % room)


class EbpfPlane(LivePlane):
    """The managed link lies behind `wan`, or else it is the first interface's egress."""

    counts_signals = True

    def __init__(
        self,
        names: Sequence[str],
        settings: "lib.Settings",
        attach: str = "auto",
        wan: str | None = None,
        scale: float = 1,
    ) -> None:
        self.settings, self._wan = settings, wan
        self.interfaces = {_number_in_rows(require_index(name)): name for name in names}
        kinds = [ETHERNET_ENTRIES if has_ethernet_header(n) else BARE_IP_ENTRIES for n in names]
        entries = set[str]().union(*kinds)
        if wan:
            require_index(wan)
            entries |= {*(WAN_ENTRIES if has_ethernet_header(wan) else BARE_IP_WAN_ENTRIES)}
            entries -= {"flowrtt_xdp"}
        self._resources, self._hook = ExitStack(), attach
        self.program = self._resources.enter_context(Program(settings, entries, scale))
        self.table, self.link, self.caps = self.program.table, self.program.link, self.program.caps
        self.others, self.placements = self.program.others, self.program.placements
        self.hosts = self.program.hosts
        self._detached_since_s: float | None = None
        self._followed_s = 0.0

    def attach(self) -> None:
        self._attachments = [
            self._resources.enter_context(
                Attachment(self.program, name, self._hook, is_wan=name == self._wan)
            )
            for name in filter(None, (self._wan, *self.interfaces.values()))
        ]
        self._follow_interfaces()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    def start(self, sink: Sink) -> int:
        self.program.connect(sink)
        return self.now_us()

    def advance(self, deadline_us: int) -> Progress:
        if time.monotonic() >= self._followed_s + _FOLLOW_EVERY_S:
            self._follow_interfaces()
        return super().advance(deadline_us)

    def doze(self, until_us: int) -> None:
        # Traffic between LANs rings no alarm, and with --loss each of its packets is an event.
        if self.settings.loss or until_us <= (now_us := self.now_us()):
            return
        self.sample_event_rate(now_us)
        if self.is_calm(now_us):
            self.program.wait_for_alarm((until_us - now_us) / 1e6)

    def deliver_events(self) -> bool:
        return self.program.deliver_events()

    def events_delivered(self) -> int:
        return self.program.events_delivered()

    def counters(self) -> "lib.Counters":
        return self.program.counters()

    def measured_queue(self) -> tuple[int, int]:
        found = netlink.qdiscs(self.link.interface) if self.link.interface else []
        return next(((q.backlog, q.sent_bytes) for q in found if q.parent == netlink.ROOT), (0, 0))

    def _follow_interfaces(self) -> None:
        for attachment in self._attachments:
            attachment.follow_interface()
            if attachment.index and attachment.name != self._wan:
                self.interfaces[_number_in_rows(attachment.index)] = attachment.name
        self.link.interface = self._attachments[0].index or 0
        now_s = self._followed_s = time.monotonic()
        self.detached_s += now_s - (self._detached_since_s or now_s)
        is_whole = all(attachment.is_attached for attachment in self._attachments)
        self._detached_since_s = None if is_whole else now_s
