"""The command line's grammar."""

import argparse
from dataclasses import fields
from typing import Any

from flowrtt.settings import ALE_KINDS, METHODS, Settings


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any) -> None:
        from importlib.metadata import version  # slow to import

        print("flowrtt", version("flowrtt"))
        parser.exit()


def settings_from(arguments: argparse.Namespace) -> Settings:
    given = {field.name: getattr(arguments, field.name, None) for field in fields(Settings)}
    chosen: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    return Settings(**chosen)


def _add_measurement(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("measurement").add_argument
    add("--method", choices=METHODS, help="how to find the RTT (default: auto)")
    add("--interval", type=float, metavar="SECONDS", help="between flow records (default: 1)")
    add("--max-flows", type=int, metavar="N", help="connections tracked at once (default: 65536)")
    add("--idle-timeout", type=float, metavar="SECONDS", help="until a flow ends (default: 300)")
    add(
        "--elephant-packets",
        type=int,
        metavar="N",
        help="data packets that make a mouse an elephant (default: 100)",
    )
    add("--ale", choices=ALE_KINDS, help="ALE's buckets (default: uniform)")
    add(
        "--ale-width",
        type=float,
        metavar="MS",
        help="of ALE's first bucket (default: 10 if uniform, 1 if exponential)",
    )
    add("--seed", type=int, metavar="N", help="for the hashes, to repeat a run (default: random)")


def _add_format(parser: argparse.ArgumentParser) -> None:
    formats = ("table", "jsonl")
    parser.add_argument("--format", choices=formats, default="table", help="(default: table)")


def _add_read(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", help="pcap or pcapng, plain, gzip or zstd; - for standard input")
    _add_format(parser)
    _add_measurement(parser)


def _add_run(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-i",
        "--interface",
        nargs="+",
        action="extend",
        metavar="IFACE",
        help="watch both directions of these interfaces",
    )
    parser.add_argument(
        "--attach",
        choices=("auto", "xdp", "tc", "tc-filter"),
        default="auto",
        help="the ingress hook (default: auto, which is native XDP where the driver has it)",
    )
    parser.add_argument("--verbose", action="store_true", help="show libbpf's messages")
    _add_format(parser)
    _add_measurement(parser)


_COMMANDS = {
    "read": (_add_read, "analyse a capture"),
    "run": (_add_run, "watch interfaces until SIGINT or SIGTERM"),
}


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="flowrtt",
        description="Passive round-trip time for every TCP flow, even from one direction.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (add_arguments, job) in _COMMANDS.items():
        description = f"{job[0].upper()}{job[1:]}."
        add_arguments(
            commands.add_parser(name, help=job, description=description, allow_abbrev=False)
        )
    return parser
