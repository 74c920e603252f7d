"""Numbers for people to read. An unknown one is a dash."""

import math

from flowrtt.records import Flow, Link, Stats, Summary

_PREFIXES = "kMGTPE"


def milliseconds(value: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:.3f}" if value < 1 else f"{value:.1f}"


def scaled(value: float | None) -> str:
    """Such as 950, 1.2k or 30.0M."""
    if value is None:
        return "-"
    power = 0
    while value >= 999.95 and power < len(_PREFIXES):
        value, power = value / 1000, power + 1
    return f"{value:.1f}{_PREFIXES[power - 1]}" if power else f"{value:.0f}"


def percent(value: float | None) -> str:
    return "-" if value is None else f"{value:.2f}%" if 0 < value < 10 else f"{value:.0f}%"


def decimal(value: float | None) -> str:
    return "-" if value is None else f"{value:.2f}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def duration(seconds: float) -> str:
    """In the largest unit of which it has two or more."""
    units = {"year": 365 * 86_400, "day": 86_400, "hour": 3600, "minute": 60}
    for noun, size in units.items():
        if seconds >= 2 * size:
            return counted(round(seconds / size), noun)
    return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.2g} s"


def link_line(link: Link) -> str:
    use = f" ({link.load_bps / link.rate_bps:.0%})" if link.rate_bps and link.load_bps else ""
    parts = [
        f"rate {scaled(link.rate_bps)}bit/s" if link.rate_bps else "no limit found",
        f"load {scaled(link.load_bps)}bit/s{use}",
        f"our queue {link.queue_ms or 0:.1f} ms",
    ] * (link.load_bps is not None)
    if link.bottleneck_queue_ms is not None:
        parts.append(f"link's queue {link.bottleneck_queue_ms:.1f} ms")
    return f"{link.direction or 'managed'}: {', '.join(parts)}"


def group_names(flow: Flow | Summary) -> str:
    return ", ".join(filter(None, (flow.group, flow.other_group)))


def protocol_suffix(flow: Flow | Summary) -> str:
    """To follow its name. TCP goes without saying."""
    return "" if flow.proto == "tcp" else f" {flow.proto}"


def located_name(flow: Flow | Summary) -> str:
    tunnel = f" in {flow.tunnel}" if flow.tunnel else ""
    return (
        flow.name + protocol_suffix(flow) + tunnel + (f" on VLAN {flow.vlan}" if flow.vlan else "")
    )


def totals(stats: Stats) -> str:
    would = "would have been " * stats.dry_run
    others = {
        "QUIC": stats.quic_packets,
        "ping": stats.icmp_packets,
        **{f"skipped as {why.replace('_', ' ')}": n for why, n in stats.skipped.items()},
        "samples lost": stats.samples_lost,
        "flows evicted": stats.flows_evicted,
        "s detached": math.ceil(stats.detached_s),
        "one-way flows shed": stats.flows_shed,
        f"{would}marked by the policy": stats.marked,
        f"{would}dropped by the policy": stats.dropped,
        f"windows {would}lowered by the policy": stats.capped,
        "dropped from full queues": stats.overflowed,
    }
    details = "".join(f", {count:,} {what}" for what, count in others.items() if count)
    return f"{stats.packets:,} packets: {stats.tcp_packets:,} TCP{details}"
