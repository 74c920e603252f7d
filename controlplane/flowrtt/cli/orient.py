"""`flowrtt orient`."""

import argparse
import json
import logging
from collections import Counter

from flowrtt.common.subnets import parse_prefix
from flowrtt.common.units import scaled
from flowrtt.dataplanes.capture.plane import read_packets
from flowrtt.diagnosis.orientation import Host, Link
from flowrtt.export.formats.destination import Destination

_ROW = "{:<7} {:>8} {:>5}  {}"


def _line(host: Host) -> str:
    hops = "-" if host.hops is None else f"{host.hops:.0f}"
    return _ROW.format(host.side or "-", scaled(host.bytes_sent), hops, host.address)


def main(arguments: argparse.Namespace) -> None:
    for prefix in arguments.local:
        parse_prefix(prefix)  # a mistake should not have to wait for the file
    hosts = Link(read_packets(arguments.file)).hosts(arguments.algorithm, arguments.local)
    hosts.sort(key=lambda host: -host.bytes_sent)
    if arguments.format == "jsonl":
        Destination().write(json.dumps({"type": "host", **vars(host)}) for host in hosts)
    else:
        Destination().write([_ROW.format("SIDE", "SENT", "HOPS", "HOST"), *map(_line, hosts)])
    sides = Counter(host.side for host in hosts)
    counts = sides["local"], sides["remote"], sides[None]
    logging.getLogger(__name__).info("%d hosts are local, %d remote and %d unknown", *counts)
