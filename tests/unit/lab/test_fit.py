"""Fitting: it learns, and what it trains is what ships."""

import subprocess
import sys

import numpy as np
import pytest

from flowrtt._native import ffi, lib
from flowrtt.one_way.tracker import model, weights_file
from flowrtt.one_way.tracker.slots import ALL_SLOTS
from flowrtt_lab.accuracy import scenarios_of
from flowrtt_lab.fit.examples import examples_of
from flowrtt_lab.fit.network import Batch, mixture
from flowrtt_lab.fit.on_testbed import corpus
from flowrtt_lab.recording import part
from support.captures import STEADY


def test_training_computes_what_the_tracker_computes():
    examples, arrays = examples_of(STEADY, 0), weights_file.load().arrays
    networks = [{name: array[n] for name, array in arrays.items()} for n in range(lib.NETWORKS)]
    readings = ffi.from_buffer("struct reading[]", examples.packed)
    assert len(readings) > 100
    for n in range(0, len(readings), 7):
        batch = Batch.of(examples, np.array([n], np.uint32), np.array([ALL_SLOTS], np.uint64))
        shares, centres, spreads = np.hstack([mixture(network, batch) for network in networks])
        found = model.Model(arrays).judge(readings + n)
        low, high = ((np.log(found.rtt / x) - centres) / spreads for x in (1.1, 0.9))
        chance = shares @ (np.tanh(high / 2) - np.tanh(low / 2)) / 2 / lib.NETWORKS
        assert found.within_10 == pytest.approx(chance, abs=0.03)


def test_the_command_learns_and_writes_weights_that_load(tmp_path):
    for name in "ab":
        for suffix in (".pcap.gz", ".truth.csv.gz", ".json"):
            part(tmp_path / name, suffix).symlink_to(part(STEADY, suffix))
    weights = tmp_path / "new" / "weights.npz"
    # Only in a process of its own can the command keep NumPy from taking every processor.
    options = "--recordings", tmp_path, "--steps", "60", "--weights", weights
    command = [sys.executable, "-m", "flowrtt_lab", "fit", *options]
    output = subprocess.check_output(command, text=True)
    shares = dict(line.split() for line in output.split("Percent")[1].splitlines()[1:])
    assert all(float(shares[view].split("/")[0]) > 80 for view in ("one-way", "mid-flow", "acks"))
    for protocol in weights_file.PROTOCOLS:
        assert {
            name: a.shape[1:] for name, a in weights_file.load(protocol, weights).arrays.items()
        } == model.SHAPES


def test_the_corpus_is_seeded_and_shares_nothing_with_the_accuracy_set():
    scenarios = corpus(1, 1000)
    assert len(scenarios) == 1240 and scenarios == corpus(1, 1000) != corpus(2, 1000)
    paths = {(s.near, s.far) for s in scenarios.values()}
    assert not paths & {(s.near, s.far) for s in scenarios_of(1, 25).values()}
