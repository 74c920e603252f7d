"""The `flowrtt-lab` command."""

import argparse
import shutil
import signal
from collections.abc import Sequence
from pathlib import Path

from flowrtt.cli import run_guarded
from flowrtt.errors import FlowrttError
from flowrtt_lab.jobs import make_folder


def _demo(arguments: argparse.Namespace) -> None:
    from flowrtt_lab import demo

    demo.main(arguments.p4)


def _demo_web(arguments: argparse.Namespace) -> None:
    from flowrtt_lab import web_demo

    web_demo.main(arguments.port, arguments.seconds)


def _record(arguments: argparse.Namespace) -> None:
    from flowrtt_lab.recording import record
    from flowrtt_lab.scenario import load_scenario

    recording = arguments.output / arguments.scenario.stem
    record(load_scenario(arguments.scenario), recording)
    print(f"wrote {recording}.pcap.gz, .truth.csv.gz and .json")


def _accuracy(arguments: argparse.Namespace) -> None:
    from flowrtt_lab import accuracy

    folder = arguments.recordings or arguments.output / f"seed-{arguments.seed}"
    for path in arguments.method:  # a faulty file is refused before the long recording
        accuracy.check_estimator(path)
    if arguments.captures:
        from flowrtt_lab.captures.scoring import score_captures

        return score_captures(arguments.captures, arguments.weights, arguments.method)
    if arguments.weights:
        raise FlowrttError("--weights is scored on real traffic; add --captures FOLDER")
    make_folder(arguments.output)
    if not arguments.recordings:
        accuracy.record_all(folder, arguments.seed, max(1, arguments.count))
    return accuracy.score_all(folder, arguments.output / "error-cdf.png", arguments.method)


def _fit(arguments: argparse.Namespace) -> None:
    from flowrtt_lab import fit

    fit.main(arguments)


def _loss(arguments: argparse.Namespace) -> None:
    from flowrtt_lab.accuracy import loss

    loss.main(arguments.recordings, arguments.output)


def _experiment(arguments: argparse.Namespace) -> None:
    from flowrtt_lab import experiment

    experiment.main(arguments)


def _rates(arguments: argparse.Namespace) -> None:
    from flowrtt_lab.rate_models import generate

    print(*generate(arguments.kind, arguments.mbps, arguments.seconds, arguments.seed), sep="\n")


def _examples(arguments: argparse.Namespace) -> None:
    make_folder(arguments.folder)
    for example in sorted(Path(__file__).with_name("examples").glob("*.py")):
        if (copy := arguments.folder / example.name).exists():
            print(f"kept {copy}, which is there already")
        else:
            print("wrote", shutil.copyfile(example, copy))


def _bench(arguments: argparse.Namespace) -> None:
    from flowrtt_lab import bench

    bench.main(arguments)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="flowrtt-lab",
        description="Real TCP and QUIC through an emulated path, to try flowrtt on.",
    )
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    demo = commands.add_parser("demo", help="show estimates beside the senders' own RTT")
    demo.add_argument("--p4", action="store_true", help="on a BMv2 switch in Mininet")
    demo.set_defaults(run=_demo)

    web = commands.add_parser("demo-web", help="show the live page on a few hosts' real traffic")
    web.add_argument("--port", type=int, default=17789, help="on loopback (default: 17789)")
    web.add_argument("--seconds", type=float, default=600, help="(default: 600)")
    web.set_defaults(run=_demo_web)

    record = commands.add_parser("record", help="save a scenario's capture and its true RTTs")
    record.add_argument("scenario", type=Path, help="a TOML file")
    record.add_argument("-o", "--output", type=Path, default=Path(), metavar="FOLDER")
    record.set_defaults(run=_record)

    accuracy = commands.add_parser("accuracy", help="score every method on new recordings")
    accuracy.add_argument("-o", "--output", type=Path, default=Path("accuracy"), metavar="FOLDER")
    accuracy.add_argument("--seed", type=int, default=1, help="for the random paths (default: 1)")
    accuracy.add_argument("--count", type=int, default=25, help="of random paths (default: 25)")
    accuracy.add_argument("--recordings", type=Path, metavar="FOLDER", help="score these instead")
    accuracy.add_argument(
        "--method",
        action="append",
        default=[],
        metavar="FILE.py",
        help="score your own estimator too; may be repeated",
    )
    accuracy.add_argument(
        "--captures",
        type=Path,
        metavar="FOLDER",
        help="score real traffic that has both directions",
    )
    accuracy.add_argument(
        "--weights", type=Path, metavar="FILE", help="score these too, from `fit`"
    )
    accuracy.set_defaults(run=_accuracy)

    fit = commands.add_parser(
        "fit", help="fit the tracker's weights to the testbed or to your captures"
    )
    add = fit.add_argument
    add("-o", "--output", type=Path, default=Path("fit"), metavar="FOLDER")
    add("--weights", type=Path, metavar="FILE", help="(default: weights.npz in that folder)")
    add("--seed", type=int, default=1, help="for the scenarios and the training (default: 1)")
    add("--count", type=int, default=1000, help="of TCP scenarios (default: 1000)")
    add("--steps", type=int, help="for each network (default: 20000, or 1500 for captures)")
    add("--recordings", type=Path, metavar="FOLDER", help="of the testbed, instead of new ones")
    add(
        "--captures",
        type=Path,
        metavar="FOLDER",
        help="learn from real traffic that has both directions",
    )
    add(
        "--start",
        type=Path,
        metavar="FILE",
        help="the weights to go on from (default: those that ship)",
    )
    add("--only", choices=("tcp", "quic"), help="keep the other one's weights as they ship")
    fit.set_defaults(run=_fit)

    loss = commands.add_parser("loss", help="check the loss figures and the flight predictors")
    loss.add_argument("-o", "--output", type=Path, default=Path("loss"), metavar="FOLDER")
    loss.add_argument("--recordings", type=Path, metavar="FOLDER", help="check these instead")
    loss.set_defaults(run=_loss)

    experiment = commands.add_parser("experiment", help="compare policies on real TCP")
    add = experiment.add_argument
    add("scenario", help="a TOML file, or the name of a bundled one, such as home-mixed")
    add("policies", nargs="*", metavar="POLICY", help="a name or a file, with options if quoted")
    add("-o", "--output", type=Path, default=Path("experiment"), metavar="FOLDER")
    add("--runs", type=int, default=1, metavar="N", help="repeat, for intervals (default: 1)")
    add("--jobs", type=int, default=1, metavar="N", help="run N at a time (default: 1)")
    add("--p4", action="store_true", help="on a BMv2 switch in Mininet")
    experiment.set_defaults(run=_experiment)

    rates = commands.add_parser("rates", help="print a made-up recording of a link's rate")
    add = rates.add_argument
    add("kind", choices=("cellular", "satellite"))
    add("--mbps", type=float, default=20, help="its mean (default: 20)")
    add("--seconds", type=int, default=60, help="its length (default: 60)")
    add("--seed", type=int, default=1, help="(default: 1)")
    rates.set_defaults(run=_rates)

    examples = commands.add_parser("examples", help="copy the example programs, to start from")
    examples.add_argument("folder", type=Path, nargs="?", default=Path("examples"))
    examples.set_defaults(run=_examples)

    bench = commands.add_parser("bench", help="measure flowrtt's speed")
    bench.add_argument(
        "parts",
        nargs="*",
        metavar="PART",
        help="kernel, kernel-flows, forwarding, forwarding-pairs, file, results, policy, router, "
        "live, periodogram, scale, history, switch; or soak, only if named",
    )
    bench.add_argument("--epping", metavar="PATH", help="ePPing's program (default: from PATH)")
    bench.add_argument("--tcptrace", metavar="PATH", help="(default: from PATH)")
    bench.add_argument("--recordings", type=Path, metavar="FOLDER", help="to join, for `file`")
    bench.add_argument("--minutes", type=float, default=20, help="of the soak (default: 20)")
    bench.set_defaults(run=_bench)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # clean up as for Ctrl-C
    return run_guarded(
        "flowrtt-lab", lambda: _parser().parse_args(argv), lambda parsed: parsed.run(parsed)
    )
