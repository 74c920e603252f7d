"""The prefixes that tell the collector which end of a flow is local, and which groups it is in."""

import logging
import threading
from bisect import bisect_right
from collections.abc import Mapping
from typing import TYPE_CHECKING

from flowrtt._native import ffi, lib
from flowrtt.common.prefixes import PRIVATE, Prefix, prefix_of, ranges_of
from flowrtt.common.protocols import words
from flowrtt.common.structs import packer
from flowrtt.errors import FlowrttError
from flowrtt.rows.names import NO_GROUPS, GroupNames
from flowrtt.settings import Settings

if TYPE_CHECKING:
    _Ranges = lib.Array[lib.AddressRange]

log = logging.getLogger(__name__)

ASSUMPTIONS = {
    lib.ASSUMED_BY_ADDRESS: "private addresses",
    lib.ASSUMED_BY_HOPS: "hosts within 2 hops",
}


def _table(values: Mapping[Prefix, int]) -> "_Ranges":
    pack = packer("address_range")
    ranges = (pack.pack(*divmod(first, 2**64), value) for first, value in ranges_of(values).items())
    return ffi.from_buffer("struct address_range[]", b"".join(ranges))


def _install(table: "lib.PrefixTable", ranges: "_Ranges") -> None:
    table.ranges, table.count = ranges, len(ranges)


def _load(path: str, known: GroupNames, with_plans: bool) -> tuple[GroupNames, "_Ranges"]:
    from flowrtt.common.group_file import read_groups

    found = read_groups(path, with_plans)
    names = tuple(dict.fromkeys((*known.names, *found.names.values())))
    values = {name: 2 * number + (name in found.excluded) for number, name in enumerate(names)}
    table = _table({prefix: values[name] for prefix, name in found.names.items()})
    return GroupNames(names, frozenset(found.excluded), found.plans), table


class Labels:
    """Owns the prefix tables that the `struct collector` points to, and keeps them alive."""

    def __init__(self, collector: "lib.Collector", settings: Settings) -> None:
        self._collector, self._path = collector, settings.groups
        self._has_plans = bool(settings.wan)
        local = words(settings.local)
        self._local = _table(dict.fromkeys(map(prefix_of, local or PRIVATE), 1))
        _install(collector.local, self._local)
        collector.assumes_local = not local
        self.groups = NO_GROUPS
        self._table: _Ranges | None = None
        self._latest: tuple[GroupNames, _Ranges] | None = None
        self._reader: threading.Thread | None = None
        self._is_stale = False
        if self._path:
            self._latest = _load(self._path, self.groups, self._has_plans)
            self.take_up_changes()

    def assumed(self) -> list[str]:
        """The kinds of host that have been assumed to be local, because `--local` was not given."""
        return [text for flag, text in ASSUMPTIONS.items() if self._collector.assumptions & flag]

    def group_of(self, address: bytes) -> str | None:
        if not self._table:
            return None
        table, wanted = self._table, divmod(int.from_bytes(address), 2**64)
        after = bisect_right(range(len(table)), wanted, key=lambda n: (table[n].high, table[n].low))
        return self.groups.names[int(table[after - 1].value) // 2]

    def reread_soon(self) -> None:
        """Safe to call from a signal handler."""
        self._is_stale = bool(self._path)

    def take_up_changes(self) -> None:
        """Installs groups that have been read again, and starts reading if that was asked for. A
        large file takes a second to read, so a thread reads it while events are still handled.
        """
        if self._reader and self._reader.is_alive():
            return
        if self._latest and self._latest[0] is not self.groups:
            self.groups, self._table = self._latest
            _install(self._collector.groups, self._table)
        if self._is_stale:
            self._is_stale = False
            self._reader = threading.Thread(target=self._reread, daemon=True)
            self._reader.start()

    def _reread(self) -> None:
        try:
            self._latest = _load(str(self._path), self.groups, self._has_plans)
            log.info("read %s again", self._path)
        except FlowrttError as error:
            log.warning("keeping the groups as they were: %s", error)
