"""Fitting: it learns, and what it trains is what ships."""

import numpy as np
import pytest

from flowrtt._native import ffi, lib
from flowrtt.one_way.tracker import model
from flowrtt_lab import cli, fit
from flowrtt_lab.accuracy import scenarios_of
from flowrtt_lab.demo import RECORDING
from flowrtt_lab.fit.examples import examples_of
from flowrtt_lab.fit.network import Batch, mixture
from flowrtt_lab.recording import part


def test_training_computes_what_the_tracker_computes():
