"""`flowrtt-lab fit`: fits the tracker's weights to the testbed, to real captures, or to both."""

import argparse
import logging
from importlib.util import find_spec
from pathlib import Path

from flowrtt.errors import FlowrttError
from flowrtt.one_way.tracker import weights_file
from flowrtt.one_way.tracker.weights_file import PROTOCOLS, Fitted
from flowrtt_lab.corpus import record_missing
from flowrtt_lab.fit import on_testbed
from flowrtt_lab.fit.examples import Examples
from flowrtt_lab.jobs import make_folder

log = logging.getLogger("flowrtt.lab")


def _check(arguments: argparse.Namespace) -> None:
    if not find_spec("autograd"):
        raise FlowrttError("fitting needs autograd; install it with: pip install autograd")
    are_steps_sound = arguments.steps is None or 1 <= arguments.steps <= 10**7
    if not (5 <= arguments.count <= 10_000 and are_steps_sound and arguments.seed >= 0):
        raise FlowrttError(
            "give from 5 to 10,000 scenarios, 1 to 10 million steps, and a seed of 0 or more"
        )
    if arguments.captures and arguments.only == "quic":
        raise FlowrttError("only TCP can be learnt from captures; leave out --only")


def _examples(folder: Path, protocol: str) -> Examples:
    recordings = [path.with_suffix("") for path in sorted(folder.glob("*.json"))]
    if not recordings:
        raise FlowrttError(f"{folder} has no recordings; make some with `flowrtt-lab record`")
    examples = on_testbed.gather(recordings, protocol)
    log.info("%d recordings gave %d %s readings", len(recordings), len(examples.labels), protocol)
    return examples


def _fit_to_testbed(arguments: argparse.Namespace, fitted: dict[str, Fitted]) -> None:
    folder = arguments.recordings or arguments.output / f"seed-{arguments.seed}"
    if not arguments.recordings:
        record_missing(on_testbed.corpus(arguments.seed, arguments.count), folder)
    for protocol in [arguments.only] if arguments.only else PROTOCOLS:
        steps = arguments.steps or on_testbed.STEPS
        arrays = on_testbed.fit(_examples(folder, protocol), steps, arguments.seed)
        fitted[protocol] = Fitted(arrays, on_testbed.THRESHOLDS[protocol])


def _fit_to_captures(arguments: argparse.Namespace, fitted: dict[str, Fitted]) -> None:
    from flowrtt_lab.fit import on_captures

    real = on_captures.gather(arguments.captures)
    testbed = _examples(arguments.recordings, "tcp") if arguments.recordings else None
    steps = arguments.steps or on_captures.STEPS
    fitted["tcp"] = on_captures.fit(real, testbed, fitted["tcp"], steps, arguments.seed)


def main(arguments: argparse.Namespace) -> None:
    _check(arguments)
    weights = arguments.weights or arguments.output / "weights.npz"
    make_folder(weights.parent)
    start = arguments.start or weights_file.SHIPPED
    # Weights that are fitted anew are not loaded, since the tracker's inputs may have changed.
    anew = () if arguments.captures else [arguments.only] if arguments.only else PROTOCOLS
    fitted = {name: weights_file.load(name, start) for name in PROTOCOLS if name not in anew}
    (_fit_to_captures if arguments.captures else _fit_to_testbed)(arguments, fitted)
    try:
        weights_file.save(weights, fitted)
    except OSError as error:
        raise FlowrttError(
            f"cannot write {weights}: {error.strerror}; choose another --weights"
        ) from None
    log.info("wrote %s", weights)
