"""`flowrtt flows`."""

import argparse
from typing import Any

from flowrtt.common.addresses import DEFAULT_API
from flowrtt.export.api.client import Client
from flowrtt.export.formats import Listing, new_format
from flowrtt.export.formats.destination import Destination
from flowrtt.records import Flow
from flowrtt.rows.sort_keys import sort_order


def connect(arguments: argparse.Namespace) -> Client:
    tls = {"ca": arguments.api_ca, "cert": arguments.api_cert, "key": arguments.api_key}
    return Client(arguments.api or DEFAULT_API, **tls)


def wanted(arguments: argparse.Namespace) -> dict[str, Any]:
    return {
        name: getattr(arguments, name)
        for name in ("prefix", "port", "flow_class", "proto", "group")
    }


def main(arguments: argparse.Namespace) -> None:
    order = sort_order(arguments.sort, of_flows=True)
    sort, name = (
        ("" if arguments.ascending else "-") + order.fields[Flow],
        arguments.format or "table",
    )
    # The table leaves out directions that only acknowledge, so they must not count toward --limit.
    with connect(arguments) as client:
        flows = client.flows(
            **wanted(arguments), sending=name == "table", sort=sort, limit=arguments.limit
        )
    output = new_format(name, intervals=True, order=order)
    lines = list(output.lines(Listing(flows)))
    if name == "table" and not lines:
        lines = ["No flow sent data in the last interval."]
    Destination(header=output.header).write(lines)
