"""The command line's grammar. It imports nothing heavy, so that --help is quick."""

import argparse
import sys
from collections.abc import Sequence

import flowrtt
from flowrtt.cli.values import choice, interface_names, milliseconds, seconds, with_sort_joined
from flowrtt.methods import ALE_KINDS, METHODS, PROTOCOLS, MethodChoices

FORMATS = ("table", "jsonl", "csv", "ppviz", "none")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object) -> None:
        print("flowrtt", flowrtt.__version__)
        parser.exit()


def _add_measurement(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("measurement").add_argument
    add(
        "--method",
        choices=MethodChoices(METHODS),
        help="how to find the RTT, or a .py file with your own estimator (default: auto)",
    )
    add("--weights", metavar="FILE", help="for the one-way tracker, from `flowrtt-lab fit`")
    add("--interval", type=seconds, metavar="TIME", help="between flow records (default: 1s)")
    add(
        "--max-flows",
        type=int,
        metavar="N",
        help="connections tracked at once (default: 32768, or fewer for `run` with little memory)",
    )
    add("--idle-timeout", type=seconds, metavar="TIME", help="until a flow ends (default: 5m)")
    add(
        "--elephant-packets",
        type=int,
        metavar="N",
        help="data packets that make a mouse an elephant (default: 100)",
    )
    add(
        "--max-estimators",
        type=int,
        metavar="N",
        help="one-way flows followed at once (default: 1024, or a 64th of --max-flows)",
    )
    add("--ale", choices=ALE_KINDS, help="ALE's buckets (default: uniform)")
    add(
        "--ale-width",
        type=milliseconds,
        metavar="MS",
        help="of ALE's first bucket (default: 10 if uniform, 1 if exponential)",
    )
    add(
        "--protocols",
        action="append",
        metavar="LIST",
        help=f"of {','.join(PROTOCOLS)} (default: all)",
    )
    add(
        "--quic-ports",
        action="append",
        metavar="LIST",
        help="besides 443, where QUIC is recognised without its handshake: 4433,8000-8099",
    )
    add("--no-tunnels", action="store_true", default=None, help="do not look inside tunnels")
    add(
        "--seed",
        type=int,
        metavar="N",
        help="for the hashes (default: random, but fixed for a capture)",
    )


def _add_sides(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("sides and groups").add_argument
    add(
        "--local",
        action="append",
        metavar="PREFIX",
        help="your own addresses; repeatable (default: private ones, or else nearby hosts)",
    )
    add("--groups", metavar="FILE", help="a CSV of prefixes and their names")


def _add_ipfix(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("IPFIX").add_argument
    add("--ipfix", metavar="HOST:PORT", help="send flow records to this collector, over UDP")
    add("--ipfix-enterprise", type=int, metavar="N", help="of the RTT elements (default: 32473)")
    add(
        "--ipfix-templates", type=int, choices=(1, 2), help="1 for the first release's (default: 2)"
    )


def _add_filter(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--prefix", help="only flows with an address in this prefix")
    parser.add_argument("--port", type=int, help="only flows from or to this port")


def _add_loss(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("loss and queueing").add_argument
    add("--loss", action="store_true", default=None, help="find them on each side of the observer")
    add("--loss-prefix", metavar="PREFIX", help="only for flows with an address in this prefix")
    add("--loss-port", type=int, metavar="N", help="only for flows from or to this port")
    add(
        "--ipv4-prefix",
        type=int,
        metavar="BITS",
        help="of subnets, here and in metrics (default: 24)",
    )
    add("--ipv6-prefix", type=int, metavar="BITS", help="(default: 48)")
    add("--max-subnets", type=int, metavar="N", help="the rest count as other (default: 100)")


def _add_file(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        nargs="+",
        help="pcap, pcapng or TSH, plain or compressed; several are merged; - is standard input",
    )


def _add_format(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--format", choices=FORMATS, help="(default: table)")


def _add_interfaces(parser: argparse.ArgumentParser, purpose: str) -> None:
    parser.add_argument(
        "-i", "--interface", nargs="+", action="extend", metavar="IFACE", help=purpose
    )


def _add_api(parser: argparse.ArgumentParser, serving: bool) -> None:
    add = parser.add_argument_group("API").add_argument
    forms = "unix:PATH, HOST:PORT or off" if serving else "unix:PATH or HOST:PORT"
    add("--api", metavar="ADDRESS", help=f"{forms} (default: unix:/run/flowrtt/api.sock)")
    add("--api-cert", metavar="FILE", help="our TLS certificate")
    add("--api-key", metavar="FILE", help="its private key")
    add("--api-ca", metavar="FILE", help="the authority that signed the other side's certificate")
    if serving:
        add("--api-group", metavar="GROUP", help="who may open the socket besides its owner")
        add(
            "--api-insecure",
            action="store_true",
            default=None,
            help="allow TCP beyond loopback without TLS",
        )


def _add_metrics(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("Prometheus metrics").add_argument
    add("--metrics", metavar="ADDRESS", help="serve them at HOST:PORT, or at PORT on loopback")
    add("--max-groups", type=int, metavar="N", help="the busiest that have any (default: 1000)")


def _add_keeping(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("history").add_argument
    add(
        "--history",
        metavar="FOLDER",
        help="keep the figures of all traffic, each group and each host here",
    )
    add(
        "--history-minutes",
        type=seconds,
        metavar="TIME",
        help="how long minutes are kept (default: 7d)",
    )
    add(
        "--history-hours",
        type=seconds,
        metavar="TIME",
        help="how long hours are kept (default: 365d)",
    )
    add("--history-size", metavar="BYTES", help="the most that it may take (default: 2G)")


def _add_web(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("web page").add_argument
    add("--web", metavar="ADDRESS", help="serve it at PORT on loopback, or at HOST:PORT")
    add(
        "--web-password-file",
        metavar="FILE",
        help="holds the password, which any address but loopback needs",
    )
    add("--web-cert", metavar="FILE", help="a TLS certificate, to serve HTTPS")
    add("--web-key", metavar="FILE", help="its private key")
    add(
        "--web-name",
        action="append",
        metavar="NAME",
        help="a host name by which browsers reach it; repeatable",
    )


def _add_aqm(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "queue management, of the link behind --wan or else of the first interface's egress"
    ).add_argument
    add("--wan", metavar="IFACE", help="manage both directions of the link behind this interface")
    add(
        "--download",
        metavar="RATE",
        help="with --wan: such as 20M bit/s, a range such as 5M-80M, or auto (the default)",
    )
    add("--upload", metavar="RATE", help="with --wan: the same for the other direction")
    add(
        "--target-delay",
        type=milliseconds,
        metavar="MS",
        help="the link's queue to aim for at a rate that is followed (default: by its jitter)",
    )
    add(
        "--no-queues",
        action="store_true",
        default=None,
        help="with --wan: leave the qdiscs alone, and use only caps, marks and drops",
    )
    add(
        "--aqm",
        metavar="POLICY",
        help="rtt-window (the default with --wan), rtt-fair, aggressive-first, pi, none, "
        "or a Python file",
    )
    add("--aqm-param", action="append", metavar="NAME=NUMBER", help="a parameter of the policy")
    add(
        "--link-rate", metavar="RATE", help="such as 30M bit/s (default: go by the qdisc's backlog)"
    )
    add(
        "--link-overhead",
        type=int,
        metavar="BYTES",
        help="that the link adds to each frame (default: 0)",
    )
    add("--dry-run", action="store_true", default=None, help="only count marks, drops and caps")
    add("--aqm-trace", metavar="FILE", help="append each step's state and verdicts, as JSON lines")
    add("--scheduler", action="store_true", default=None, help="mice first, elephants in turn")
    add(
        "--aqm-fixed-rtt",
        type=milliseconds,
        metavar="MS",
        help="pretend that every flow has this RTT",
    )
    add(
        "--pin",
        metavar="PATH",
        help="keep a BPF map of each flow's RTT there, with or without --aqm",
    )


def _add_p4(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("a BMv2 switch, instead of interfaces").add_argument
    add("--p4", metavar="HOST:PORT", help="the P4Runtime address of a simple_switch_grpc")
    add("--p4-device", type=int, metavar="ID", help="its device id (default: 0)")
    add("--p4-port", type=int, metavar="N", help="the port whose queue --aqm manages (default: 2)")
    add(
        "--p4-build", metavar="FOLDER", help="flowrtt.json and flowrtt.p4info.txt, already compiled"
    )


def _add_read(parser: argparse.ArgumentParser) -> None:
    _add_file(parser)
    _add_format(parser)
    add = parser.add_argument
    add("-o", "--output", metavar="FILE", help="write the results here")
    _add_filter(parser)
    add("--sort", metavar="FIELD", help="such as rtt or bytes; largest first")
    add("--ascending", action="store_true", help="smallest first")
    add("--repair", action="store_true", help="mend bad timestamps first")
    add("--jobs", type=int, metavar="N", help="use at most N cores (default: all; 3 is enough)")
    _add_sides(parser)
    _add_measurement(parser)
    _add_loss(parser)


def _add_report(parser: argparse.ArgumentParser) -> None:
    _add_file(parser)
    parser.add_argument(
        "-o", "--output", default="report.html", metavar="FILE", help="(default: report.html)"
    )
    _add_sides(parser)
    _add_measurement(parser)


def _add_orient(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    _add_file(parser)
    add("--format", choices=("table", "jsonl"), help="(default: table)")
    add("--algorithm", choices=("combined", "bootstrap", "overlap"), default="combined")
    add("--local", action="append", default=[], metavar="PREFIX", help="say which hosts are local")


def _add_run(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    _add_interfaces(parser, "watch both directions of these interfaces")
    add(
        "--attach",
        choices=("auto", "xdp", "tc", "tc-filter"),
        help="the ingress hook (default: auto, which is native XDP on a network card, and else TC)",
    )
    add("--config", metavar="FILE", help="TOML with these options' names; the command line wins")
    add("--verbose", action="store_true", default=None, help="show libbpf's messages")
    _add_format(parser)
    add("-o", "--output", metavar="FILE", help="append the results here; SIGHUP reopens it")
    add("--duration", type=seconds, metavar="TIME", help="stop after this long, such as 30s or 5m")
    _add_sides(parser)
    _add_measurement(parser)
    _add_loss(parser)
    _add_api(parser, serving=True)
    _add_keeping(parser)
    _add_web(parser)
    _add_metrics(parser)
    _add_ipfix(parser)
    _add_aqm(parser)
    _add_p4(parser)


def _add_top(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    _add_filter(parser)
    add("--group", metavar="NAME", help="only flows with an end in this group")
    add("--class", dest="flow_class", choices=("mouse", "elephant"))
    add("--proto", choices=PROTOCOLS, help="only flows of this protocol")
    _add_api(parser, serving=False)


def _add_flows(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    _add_format(parser)
    add(
        "--sort",
        default="mean_rate_bps",
        metavar="FIELD",
        help="such as rtt; largest first (default: mean_rate)",
    )
    add("--ascending", action="store_true", help="smallest first")
    add("--limit", type=int, metavar="N", help="at most this many flows")
    _add_top(parser)


def _add_history(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", nargs="?", help="that --history was given (default: ask the running controller)")
    add(
        "--since",
        default="24h",
        metavar="TIME",
        help="such as 6h, 'yesterday 18:00' or 2026-03-01 (default: 24h)",
    )
    add("--until", default="now", metavar="TIME", help="(default: now)")
    add(
        "--by",
        choices=("group", "host", "link"),
        help="rank the groups or the hosts, worst first, or show the link",
    )
    add(
        "--group",
        metavar="NAME",
        help="this group, or with --by host its hosts (default: all traffic)",
    )
    add("--host", metavar="ADDRESS", help="this local host")
    add(
        "--step",
        metavar="TIME",
        help="for each row, such as 5m or 1d, or all (default: all in a ranking, else by the time)",
    )
    add("--sort", metavar="FIELD", help="such as rtt, loss or download; largest first")
    add("--ascending", action="store_true", help="smallest first")
    add("--limit", type=int, metavar="N", help="at most this many rows")
    add("--format", choices=("table", "jsonl", "csv"), help="(default: table)")
    _add_api(parser, serving=False)


def _add_doctor(parser: argparse.ArgumentParser) -> None:
    _add_interfaces(parser, "check these (default: all)")


_COMMANDS = {
    "read": (_add_read, "analyse a capture"),
    "run": (_add_run, "watch interfaces until SIGINT or SIGTERM"),
    "flows": (_add_flows, "print a running controller's flows once"),
    "top": (_add_top, "follow a running controller's flows"),
    "history": (_add_history, "print the history of all traffic, of groups or of hosts"),
    "report": (_add_report, "write a page of findings and plots about a capture"),
    "orient": (_add_orient, "label a capture's hosts local or remote"),
    "doctor": (_add_doctor, "say what this kernel and its interfaces support"),
}


def new_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="flowrtt",
        description="Passive round-trip time for every TCP and QUIC flow, even from one direction.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (add_arguments, job) in _COMMANDS.items():
        description = f"{job[0].upper()}{job[1:]}."
        command = commands.add_parser(name, help=job, description=description, allow_abbrev=False)
        add_arguments(command)
        for action in command._actions:
            action.type = choice if action.choices else action.type
    return parser


def parse_arguments(argv: Sequence[str] | None) -> argparse.Namespace:
    arguments = new_parser().parse_args(with_sort_joined(sys.argv[1:] if argv is None else argv))
    if getattr(arguments, "config", None):
        from flowrtt.cli.config import read_config

        _add_run(options := argparse.ArgumentParser())
        for name, value in read_config(arguments.config, options).items():
            if getattr(arguments, name) is None:
                setattr(arguments, name, value)
    if getattr(arguments, "interface", None):
        arguments.interface = interface_names(arguments.interface)
    return arguments
