"""The candidates' slots, and sets of them as bit masks."""

from collections.abc import Callable

from flowrtt._native import lib
from flowrtt.common.structs import enum_names

_SOURCES, _RECIPES = enum_names("source", "SOURCE_"), enum_names("recipe", "RECIPE_")
_BY_TIMESTAMPS = (
    lib.RECIPE_LEAST_PLUS_CHANGE,
    lib.RECIPE_TYPICAL_PLUS_CHANGE,
    lib.RECIPE_LEAST_PLUS_QUEUE,
)
# TCP's slots, then QUIC's.
SLOT_KINDS = [
    [lib.kind_of_slot(slot, is_quic) for slot in range(lib.CANDIDATE_SLOTS)] for is_quic in (0, 1)
]


def slot_names(is_quic: bool) -> list[str]:
    return [f"{_SOURCES[kind.source]} {_RECIPES[kind.recipe]}" for kind in SLOT_KINDS[is_quic]]


def _slots_where(is_chosen: Callable[["lib.SlotKind"], bool], is_quic: bool = False) -> int:
    return sum(1 << slot for slot, kind in enumerate(SLOT_KINDS[is_quic]) if is_chosen(kind))


def _slots_of(*sources: int, is_quic: bool = False) -> int:
    return _slots_where(lambda kind: kind.source in sources, is_quic)


ALL_SLOTS = _slots_where(lambda _: True)
# TCP's kinds of evidence, which fitting and the ablation leave out one at a time.
EVIDENCE = {name: _slots_of(n) for n, name in sorted(_SOURCES.items()) if _slots_of(n)}
EVIDENCE["change"] = _slots_where(lambda kind: kind.recipe in _BY_TIMESTAMPS)
# QUIC's slots whose candidates cannot be the period at which an application sends.
APERIODIC_SLOTS = ALL_SLOTS & ~_slots_of(
    lib.SOURCE_RHYTHM, lib.SOURCE_REMAINDERS, lib.SOURCE_CUTS, is_quic=True
)
