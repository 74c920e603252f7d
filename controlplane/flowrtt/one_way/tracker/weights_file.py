"""The file that `flowrtt-lab fit` writes: NumPy's .npz, with two JSON files added to it.

They list the networks' inputs, and give each protocol's thresholds.
"""

import json
import zipfile
import zlib
from collections.abc import Mapping
from functools import cache
from itertools import zip_longest
from math import isfinite, prod
from pathlib import Path
from typing import NamedTuple

from flowrtt._native import lib
from flowrtt.common.structs import members
from flowrtt.errors import FlowrttError
from flowrtt.one_way.tracker.model import SHAPES, Arrays, Model, Thresholds
from flowrtt.one_way.tracker.slots import slot_names

SHIPPED = Path(__file__).with_name("weights.npz")
PROTOCOLS = "tcp", "quic"
_INPUTS, _THRESHOLDS = "inputs.json", "thresholds.json"
_FIX = "fit the weights again with `flowrtt-lab fit`"


class Fitted(NamedTuple):
    """One protocol's part of the file."""

    arrays: Arrays
    thresholds: Thresholds


def input_names() -> dict[str, list[str]]:
    """What this build gives the networks, in order."""
    return {
        "candidate feature": list(members("candidate_features")),
        "flow feature": list(members("flow_features")),
        "TCP slot": slot_names(is_quic=False),
        "QUIC slot": slot_names(is_quic=True),
    }


def _array_name(protocol: str, name: str) -> str:
    return name if protocol == "tcp" else f"{protocol}_{name}"


def _check_inputs(path: Path, stored: Mapping[str, list[str]]) -> None:
    for kind, names in input_names().items():
        for number, (theirs, ours) in enumerate(zip_longest(stored[kind], names)):
            if theirs != ours:
                raise FlowrttError(
                    f"{path} was fitted with {theirs!r} as {kind} {number}, where this build of "
                    f"flowrtt has {ours!r}; {_FIX}"
                )


def _floats(stored: bytes, name: str) -> bytes:
    """Read without NumPy, which takes longer to load than many a capture does to read. The header
    of a .npy file is one line, which says how the numbers after it are stored.
    """
    header, _, rest = stored.partition(b"}")
    floats = rest.partition(b"\n")[2]
    is_plain = b"'<f4', 'fortran_order': False" in header
    if not is_plain or len(floats) != 4 * lib.NETWORKS * prod(SHAPES[name]):
        raise ValueError(name)
    return floats


def _read(protocol: str, path: Path) -> tuple[dict[str, bytes], Thresholds]:
    try:
        with zipfile.ZipFile(path) as file:
            _check_inputs(path, json.loads(file.read(_INPUTS)))
            arrays = {n: _floats(file.read(f"{_array_name(protocol, n)}.npy"), n) for n in SHAPES}
            thresholds = Thresholds(**json.loads(file.read(_THRESHOLDS))[protocol])
        if not (isfinite(thresholds.least_worth) and 0 < thresholds.sure_from <= 1):
            raise ValueError(thresholds)
    except OSError as error:
        raise FlowrttError(f"cannot read {path}: {error.strerror}; check its name") from None
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, TypeError, ValueError):
        raise FlowrttError(f"{path} does not hold weights for this tracker; {_FIX}") from None
    return arrays, thresholds


def _model(protocol: str, path: Path) -> Model:
    arrays, thresholds = _read(protocol, path)
    return Model(arrays, thresholds=thresholds)


@cache
def shipped_model(protocol: str = "tcp") -> Model:
    return _model(protocol, SHIPPED)


def load_models(path: Path) -> dict[str, Model]:
    return {protocol: _model(protocol, path) for protocol in PROTOCOLS}


def load(protocol: str = "tcp", path: Path = SHIPPED) -> Fitted:
    import numpy as np

    stored, thresholds = _read(protocol, path)
    arrays = {
        name: np.frombuffer(floats, np.float32).reshape(lib.NETWORKS, *SHAPES[name])
        for name, floats in stored.items()
    }
    return Fitted(arrays, thresholds)


def save(path: Path, by_protocol: Mapping[str, Fitted]) -> None:
    import numpy as np

    arrays = {
        _array_name(protocol, name): array
        for protocol, fitted in by_protocol.items()
        for name, array in fitted.arrays.items()
    }
    thresholds = {name: fitted.thresholds._asdict() for name, fitted in by_protocol.items()}
    with path.open("wb") as file:
        np.savez_compressed(file, allow_pickle=False, **arrays)
    with zipfile.ZipFile(path, "a") as archive:
        for name, content in ((_INPUTS, input_names()), (_THRESHOLDS, thresholds)):
            archive.writestr(zipfile.ZipInfo(name), json.dumps(content, indent=1))
