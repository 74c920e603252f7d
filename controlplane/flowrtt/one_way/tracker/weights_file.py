"""The file that `flowrtt-lab fit` writes: NumPy's .npz, with a list of the networks' inputs."""

import json
import zipfile
from collections.abc import Mapping
from functools import cache
from itertools import zip_longest
from math import prod
from pathlib import Path

from flowrtt._native import lib
from flowrtt.common.structs import members
from flowrtt.errors import FlowrttError
from flowrtt.one_way.tracker.model import SHAPES, Arrays, Model
from flowrtt.one_way.tracker.slots import slot_names

SHIPPED = Path(__file__).with_name("weights.npz")
_INPUTS = "inputs.json"
_FIX = "fit the weights again with `flowrtt-lab fit`"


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


def _read(protocol: str, path: Path) -> dict[str, bytes]:
    try:
        with zipfile.ZipFile(path) as file:
            _check_inputs(path, json.loads(file.read(_INPUTS)))
            return {n: _floats(file.read(f"{_array_name(protocol, n)}.npy"), n) for n in SHAPES}
    except OSError as error:
        raise FlowrttError(f"cannot read {path}: {error.strerror}; check its name") from None
    except (zipfile.BadZipFile, KeyError, ValueError):
        raise FlowrttError(f"{path} does not hold weights for this tracker; {_FIX}") from None


@cache
def shipped_model(protocol: str = "tcp") -> Model:
    return Model(_read(protocol, SHIPPED))


def load_arrays(protocol: str = "tcp", path: Path = SHIPPED) -> Arrays:
    import numpy as np

    return {
        name: np.frombuffer(floats, np.float32).reshape(lib.NETWORKS, *SHAPES[name])
        for name, floats in _read(protocol, path).items()
    }


def save(path: Path, by_protocol: Mapping[str, Arrays]) -> None:
    import numpy as np

    arrays = {
        _array_name(protocol, name): array
        for protocol, own in by_protocol.items()
        for name, array in own.items()
    }
    with path.open("wb") as file:
        np.savez_compressed(file, allow_pickle=False, **arrays)
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr(zipfile.ZipInfo(_INPUTS), json.dumps(input_names(), indent=1))
