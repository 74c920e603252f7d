"""The report's tables."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from ipaddress import ip_address, ip_network
from typing import Any

from flowrtt.common.subnets import OTHER
from flowrtt.common.units import decimal, group_names, located_name, milliseconds, percent, scaled
from flowrtt.diagnosis.report.survey import ListedFlow, Survey
from flowrtt.diagnosis.report.tally import legs_by_side
from flowrtt.pages.markup import Content, Html, tag
from flowrtt.pages.tables import Column, count, field, known_columns, table
from flowrtt.records import Group, SubnetDiagnosis, Totals
from flowrtt.rows.names import NO_FAULT

_MOST_GROUPS = 2000
_VERDICT = (
    "Its faults. Loss counts from 3 packets and 0.05%, and queueing from 15 ms and a fifth of the "
    "least RTT."
)
_PLACES = {
    "local": "between the capture point and the local host",
    "remote": "between the capture point and the remote host",
    "near": "between the sender and the capture point",
    "far": "between the capture point and the receiver",
}


def _table(
    name: str,
    columns: Sequence[Column],
    records: Sequence[Any],
    row_attributes: Callable[[Any], Mapping[str, object]] = lambda _: {},
    hint: str = "",
) -> Html:
    """page.js sorts it and filters it."""
    hint = f"Filter the {name}{hint}"
    box = tag("input", type="search", placeholder=hint, aria_label=hint), " ", tag("output")
    shown, above = known_columns(columns, records), box if len(records) > 1 else None
    return table(
        name, shown, records, lambda c: (tag("button", c.title), None), above, row_attributes
    )


def _verdict(faults: str | None, queues_ms: Mapping[str, float | None]) -> str:
    """It never says "none" of a queue that could not be seen."""
    if not faults:
        return ""
    unknown = [side for side, ms in queues_ms.items() if ms is None]
    found = [
        ("no loss" if unknown else NO_FAULT) if faults == NO_FAULT else faults.replace("+", ", ")
    ]
    if unknown:
        found.append(f"{unknown[0]} queue unknown" if len(unknown) == 1 else "queues unknown")
    return ", ".join(found)


def _leg_columns(
    diagnosis_of: Callable[[Any], Any],
    local_end_of: Callable[[Any], str | None],
    is_lower_bound: Callable[[Any], bool] = lambda _: False,
) -> Iterator[Column]:
    """A row has local and remote if its sides are known, and otherwise near and far."""

    def of_leg(side: str, pattern: str) -> Callable[[Any], Any]:
        def value(record: Any) -> Any:
            leg = legs_by_side(local_end_of(record)).get(side)
            return getattr(diagnosis_of(record), pattern.format(leg), None)

        return value

    def at_least(record: Any, text: str) -> str:
        return f"≥ {text}" if text != "-" and is_lower_bound(record) else text

    for side, place in _PLACES.items():
        meaning = (
            f"Mean wait in milliseconds {place}. With ≥, a queue may have stood from the "
            "start, unseen."
        )
        yield Column(f"Queue {side}", meaning, of_leg(side, "{}_queue_ms"), milliseconds, at_least)
        yield Column(f"Lost {side}", f"Packets lost {place}.", of_leg(side, "lost_{}"), count)


def _queues_of(diagnosis: Any, local_end: str | None) -> dict[str, float | None]:
    legs = legs_by_side(local_end)
    return {side: getattr(diagnosis, f"{leg}_queue_ms", None) for side, leg in legs.items()}


def _flow_verdict(flow: ListedFlow) -> str:
    own = flow.summary
    faults = _verdict(own.side_verdict or own.verdict, _queues_of(flow.diagnosis, own.local_end))
    return ", ".join(filter(None, (faults, "proxy?" * flow.is_proxied)))


def _rtt_column(title: str, meaning: str, name: str) -> Column:
    def marked(flow: ListedFlow, text: str) -> str:
        return f"≈ {text}" if text != "-" and flow.is_estimated else text

    return Column(title, meaning, lambda flow: getattr(flow.summary, name), milliseconds, marked)


def flow_table(survey: Survey, plotted: Collection[int]) -> Html:
    numbers = {flow.id: n for n, flow in enumerate(survey.flows) if n in plotted}

    def linked(flow: ListedFlow, text: str) -> Content:
        return tag("a", text, href=f"#flow-{numbers[flow.id]}") if flow.id in numbers else text

    def bounds(flow: ListedFlow) -> str:
        least, most = flow.summary.lost_far_min, flow.summary.lost_far_max
        return f"{least:,} to {most:,}" if least is not None and most else ""

    def ends(flow: ListedFlow) -> dict[str, str]:
        own = flow.summary
        return {
            "data_addresses": f"{own.src} {own.dst}",
            "data_ports": f"{own.src_port} {own.dst_port}",
        }

    directions = {"src": "up", "dst": "down"}
    columns = [
        Column(
            "Flow",
            "One direction of a connection: sender > receiver.",
            lambda f: located_name(f.summary),
            dress=linked,
        ),
        Column(
            "Way",
            "Up is from the local side, and down to it.",
            lambda f: directions.get(f.summary.local_end),
        ),
        Column("Group", "Of its ends, the local one first.", lambda f: group_names(f.summary)),
        Column(
            "Verdict",
            f"{_VERDICT} 'proxy?' means that something nearby seems to answer.",
            _flow_verdict,
        ),
        field("Bytes", "Payload, with retransmissions.", "summary.data_bytes", scaled),
        _rtt_column(
            "Median RTT ms", "The whole round trip, as its sender sees it.", "median_rtt_ms"
        ),
        _rtt_column("Least", "Its shortest round trip, in milliseconds.", "min_rtt_ms"),
        _rtt_column("95th", "95% of its round trips took no more milliseconds.", "p95_rtt_ms"),
        field("Seen", "Which directions of the connection the capture has.", "seen", None),
        field(
            "Method",
            "How the RTT was found. 'tracker' and 'anchor' are estimates.",
            "summary.method",
            None,
        ),
        field(
            "Confidence",
            "From 0 to 1, as a mean over the flow's life. At 0.8 or more, an RTT is seldom wrong.",
            "confidence",
            decimal,
        ),
        *_leg_columns(
            lambda f: f.diagnosis, lambda f: f.summary.local_end, lambda f: f.may_hide_a_queue
        ),
        Column(
            "Bounds", "The least and the most that can have been lost toward the receiver.", bounds
        ),
        field("Limited by", "What mostly held its sender back.", "summary.limit", None),
    ]
    return _table("flows", columns, survey.flows, ends, ", as by 443 or 10.0.0.0/8")


def group_table(survey: Survey) -> Html:
    def name(figures: Totals) -> str:
        if isinstance(figures, Group):
            return figures.group + " (not in the totals)" * (not figures.in_totals)
        return "All traffic"

    def verdict(figures: Totals) -> str:
        queues_ms = {"local": figures.local_queue_ms, "remote": figures.remote_queue_ms}
        return _verdict(figures.side_verdict, queues_ms)

    def rate(title: str, meaning: str, name: str, local_end: str) -> Column:
        def value(figures: Totals) -> int | None:
            group = figures.group if isinstance(figures, Group) else None
            return getattr(figures, name) if (group, local_end) in survey.tally.directions else None

        return Column(
            title,
            f"{meaning}, over the whole capture. A dash if that direction was not seen.",
            value,
            scaled,
        )

    columns = [
        Column("Group", "The flows with an end in these prefixes.", name),
        Column("Verdict", f"{_VERDICT} All its flows count as one.", verdict),
        field(
            "RTT ms",
            "The whole round trip: the median by bytes, over all its flows and seconds.",
            "rtt_p50_ms",
        ),
        field("RTT 95th", "95% of the bytes had no more.", "rtt_p95_ms"),
        field(
            "Local ms",
            "From the capture point to the local hosts and back: the median by bytes.",
            "local_p50_ms",
        ),
        field("Local 95th", "95% of the bytes had no more.", "local_p95_ms"),
        field("Remote ms", "The same to the remote hosts.", "remote_p50_ms"),
        field("Remote 95th", "95% of the bytes had no more.", "remote_p95_ms"),
        Column(
            "Rests on",
            "The share of its bytes for which both sides were timed.",
            lambda f: 100 * f.legs_share or None,
            percent,
        ),
        field("Loaded ms", "The RTT in its busiest intervals.", "loaded_rtt_ms"),
        field("Idle ms", "The least RTT of the flows that sent then.", "idle_rtt_ms"),
        field("Loss", "Of its TCP data packets, on both sides.", "loss_percent", percent),
        field("Bytes", "Payload.", "data_bytes", scaled),
        rate("Down b/s", "To the local side", "download_bps", "dst"),
        rate("Up b/s", "From the local side", "upload_bps", "src"),
    ]
    return _table(
        "groups", columns, [*filter(None, [survey.totals]), *survey.groups[:_MOST_GROUPS]]
    )


def _local_ends(survey: Survey) -> dict[str, str | None]:
    """For each subnet, the end that is local in all the flows to it, if they agree."""
    ends: dict[str, set[str | None]] = {subnet.subnet: set() for subnet in survey.subnets}
    networks = [ip_network(name) for name in ends if name != OTHER]
    for dst, end in {(f.summary.dst, f.summary.local_end) for f in survey.flows if f.diagnosis}:
        address = ip_address(dst)
        ends.get(str(next((n for n in networks if address in n), OTHER)), set()).add(end)
    return {name: own.pop() if len(own) == 1 else None for name, own in ends.items()}


def subnet_table(survey: Survey) -> Html:
    ends = _local_ends(survey)

    def verdict(subnet: SubnetDiagnosis) -> str:
        faults = subnet.verdict
        for side, leg in legs_by_side(ends[subnet.subnet]).items():
            faults = faults.replace(f"{leg}-", f"{side}-")
        return _verdict(faults, _queues_of(subnet, ends[subnet.subnet]))

    columns = [
        field(
            "Receivers", "All TCP flows to this subnet. The less busy are 'other'.", "subnet", None
        ),
        Column("Verdict", _VERDICT, verdict),
        field("Flows", "That sent data.", "flows", count),
        field("Packets", "That carried data.", "data_packets", count),
        *_leg_columns(lambda subnet: subnet, lambda subnet: ends[subnet.subnet]),
    ]
    return _table("subnets", columns, survey.subnets, lambda s: {"data_addresses": s.subnet})
