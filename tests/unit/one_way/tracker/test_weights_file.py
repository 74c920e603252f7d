"""A weights file is loaded only by a tracker whose networks have the same inputs."""

import numpy as np
import pytest

from flowrtt.errors import FlowrttError
from flowrtt.one_way.tracker import weights_file


@pytest.fixture
def fitted():
    return weights_file.load()


def test_what_is_saved_is_loaded(fitted, tmp_path):
    weights_file.save(tmp_path / "w", {"tcp": fitted})
    np.testing.assert_equal(weights_file.load(path=tmp_path / "w"), fitted)


@pytest.mark.parametrize("kind", weights_file.input_names())
def test_other_inputs_are_refused(fitted, tmp_path, monkeypatch, kind):
    names = weights_file.input_names()
    names[kind][-2:] = reversed(names[kind][-2:])
    with monkeypatch.context() as patch:
        patch.setattr(weights_file, "input_names", lambda: names)
        weights_file.save(tmp_path / "w", {"tcp": fitted})
    with pytest.raises(FlowrttError, match=f"fitted with '{names[kind][-2]}' as {kind}"):
        weights_file.load(path=tmp_path / "w")


def test_other_files_are_refused(fitted, tmp_path):
    arrays = fitted.arrays
    weights_file.save(
        tmp_path / "small", {"tcp": fitted._replace(arrays={**arrays, "own": arrays["own"][1:]})}
    )
    np.savez(tmp_path / "unnamed.npz", **arrays)
    (tmp_path / "text").write_text("weights")
    for name in ("small", "unnamed.npz", "text"):
        with pytest.raises(FlowrttError, match="does not hold weights for this tracker"):
            weights_file.load(path=tmp_path / name)
