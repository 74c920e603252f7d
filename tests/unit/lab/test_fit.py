"""Fitting: it learns, and what it trains is what ships."""

import numpy as np
import pytest

from flowrtt._native import ffi
from flowrtt.one_way.tracker import model
from flowrtt_lab import cli, fit
from flowrtt_lab.accuracy import scenarios_of
from flowrtt_lab.demo import RECORDING
from flowrtt_lab.fit.examples import examples_of
from flowrtt_lab.fit.network import Batch, mixture
from flowrtt_lab.recording import part


def test_training_computes_what_the_tracker_computes():
    """With a single candidate, the estimate is its centre. With many, it lies among theirs."""
    examples, arrays = examples_of(RECORDING, 0), model.load_arrays()
    readings = ffi.from_buffer("struct reading[]", examples.packed)
    for n in range(0, len(readings), 7):
        filled = readings[n].filled
        for slots in (filled & -filled, filled):
            batch = Batch.of(examples, np.array([n], np.uint32), np.array([slots], np.uint64))
            shares, centres, spreads = mixture(arrays, batch)
            found = model.Model(arrays, slots).judge(readings + n)
            low, high = ((np.log(found.rtt / x) - centres) / spreads for x in (1.1, 0.9))
            chance = shares @ (np.tanh(high / 2) - np.tanh(low / 2)) / 2
            assert found.within_10 == pytest.approx(chance, abs=0.02)
            assert len(centres) > 1 or found.rtt == pytest.approx(np.exp(centres[0]), rel=1e-4)


def test_the_command_learns_and_writes_weights_that_load(tmp_path, capsys):
    for name in "ab":
        for suffix in (".pcap.gz", ".truth.csv.gz", ".json"):
            part(tmp_path / name, suffix).symlink_to(part(RECORDING, suffix))
    weights = tmp_path / "new" / "weights.npz"
    cli.main(["fit", "--recordings", str(tmp_path), "--steps", "150", "--weights", str(weights)])
    shares = dict(line.split() for line in capsys.readouterr().out.splitlines()[1:])
    assert all(float(cell.split("/")[0]) > 80 for cell in shares.values()) and "acks" in shares
    assert {name: a.shape for name, a in model.load_arrays(weights).items()} == model.SHAPES


def test_the_corpus_is_seeded_and_shares_nothing_with_the_accuracy_set():
    corpus = fit.corpus(1, 720)
    assert len(corpus) == 720 and corpus == fit.corpus(1, 720) != fit.corpus(2, 720)
    paths = {(s.near, s.far) for s in corpus.values()}
    assert not paths & {(s.near, s.far) for s in scenarios_of(1, 25).values()}
