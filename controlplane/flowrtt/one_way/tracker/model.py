"""The networks that weigh a reading's candidates."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from flowrtt._native import ffi, lib
from flowrtt.one_way.tracker.slots import ALL_SLOTS

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

Arrays = Mapping[str, "NDArray[np.float32]"]


def _shape(ctype: Any) -> tuple[int, ...]:
    return (ctype.length, *_shape(ctype.item)) if ctype.kind == "array" else ()


SHAPES = {name: _shape(field.type) for name, field in ffi.typeof("struct weights").fields}


class Thresholds(NamedTuple):
    """What fitting has found about when to answer. decision.py explains both."""

    least_worth: float = 0
    sure_from: float = 0.8


class Model:
    """Each array holds one of SHAPES for each network, and may be given as its bytes."""

    def __init__(
        self,
        arrays: Arrays | Mapping[str, bytes],
        allowed_slots: int = ALL_SLOTS,
        thresholds: Thresholds | None = None,
    ) -> None:
        self.thresholds = thresholds or Thresholds()
        self._allowed = allowed_slots
        self._weights = ffi.new("struct weights[]", lib.NETWORKS)
        for name, array in arrays.items():
            packed = array if isinstance(array, bytes) else array.astype("f4").tobytes()
            size = len(packed) // lib.NETWORKS
            for n, network in enumerate(self._weights):
                ffi.buffer(getattr(network, name))[:] = packed[n * size : (n + 1) * size]

    def judge(self, reading: "lib.Reading", slots: int = ALL_SLOTS) -> "lib.Judgement":
        return lib.judge_reading(self._weights, reading, self._allowed & slots)
