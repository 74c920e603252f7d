"""Numbers for people to read. An unknown one is a dash."""

from flowrtt.records import Flow, Stats, Summary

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


def located_name(flow: Flow | Summary) -> str:
    tunnel = f" in {flow.tunnel}" if flow.tunnel else ""
    return flow.name + tunnel + (f" on VLAN {flow.vlan}" if flow.vlan else "")


def totals(stats: Stats) -> str:
    missed = {
        **{f"skipped as {why.replace('_', ' ')}": n for why, n in stats.skipped.items()},
        "samples lost": stats.samples_lost,
        "flows evicted": stats.flows_evicted,
        "one-way flows shed": stats.flows_shed,
        "marked by the policy": stats.marked,
        "dropped by the policy": stats.dropped,
    }
    details = "".join(f", {count:,} {what}" for what, count in missed.items() if count)
    return f"{stats.packets:,} packets: {stats.tcp_packets:,} TCP{details}"
