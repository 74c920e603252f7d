"""The names that the numbers in rows stand for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

from flowrtt.common.plans import Plan
from flowrtt.common.spelling import known_name
from flowrtt.common.structs import enum_names
from flowrtt.methods import PROTOCOLS

Table = Sequence[str | bool | None]
NO_FAULT = "none"


def _names(enum: str, prefix: str) -> list[str | None]:
    """Member 0 of each of these enums means that nothing is known."""
    members = sorted(enum_names(enum, prefix).items())
    return [name.replace("_", "-") if number else None for number, name in members]


def _verdicts(*sides: str) -> list[str | None]:
    """Indexed by the bits of the C enum `fault`. The last entry is UNKNOWN_FAULTS."""
    faults = [f"{side}-{kind}" for side in sides for kind in ("loss", "queueing")]
    verdicts = (
        "+".join(fault for n, fault in enumerate(faults) if bits >> n & 1) or NO_FAULT
        for bits in range(1 << len(faults))
    )
    return [*verdicts, None]


METHOD_NAMES = _names("method", "METHOD_")
TUNNEL_NAMES = [name or "" for name in _names("tunnel_kind", "TUNNEL_")]
CLASS_NAMES = "mouse", "elephant"
VERDICTS, SIDE_VERDICTS = _verdicts("near", "far"), _verdicts("local", "remote")
_FIXED_TABLES: dict[str, Table] = {
    "protocols": PROTOCOLS,
    "methods": METHOD_NAMES,
    "classes": CLASS_NAMES,
    "limits": _names("limit", "LIMIT_"),
    "verdicts": VERDICTS,
    "side_verdicts": SIDE_VERDICTS,
    "local_ends": (None, "src", "dst", None) * 64,  # only the low two bits of the byte count
}


@dataclass(frozen=True, eq=False)
class GroupNames:
    """The groups by number. Number 0 is no group. A group keeps its number when the groups file is
    read again.
    """

    names: tuple[str | None, ...] = (None,)
    excluded: frozenset[str] = frozenset()  # from the totals
    plans: Mapping[str, Plan] = field(default_factory=dict)

    def number_of(self, name: str) -> int:
        """0 for an empty name."""
        if not name:
            return 0
        return self.names.index(known_name("group", name, [own for own in self.names if own]))

    @cached_property
    def tables(self) -> dict[str, Table]:
        """Every table that the schema can name, given these groups."""
        in_totals = [name not in self.excluded for name in self.names]
        return _FIXED_TABLES | {"groups": self.names, "groups_in_totals": in_totals}


NO_GROUPS = GroupNames()


@lru_cache(maxsize=1024)
def tunnel_text(tunnel_id: int, outer: int, inner: int) -> str | None:
    """From the members of a `struct wrapping`."""
    tunnel = "/".join(TUNNEL_NAMES[kind] for kind in (outer, inner) if kind)
    return (f"{tunnel}:{tunnel_id}" if tunnel_id else tunnel) or None
