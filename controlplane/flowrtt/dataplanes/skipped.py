"""Warnings about traffic that gave no RTT: what it was, and what to do."""

import logging
from collections import Counter
from collections.abc import Sequence

from flowrtt._native import lib
from flowrtt.common.protocols import protocol_bits
from flowrtt.methods import PROTOCOLS
from flowrtt.records import Stats
from flowrtt.settings import MOST_FLOWS

log = logging.getLogger(__name__)

_TIMED = "only TCP, QUIC and ping are timed"
_INSIDE = "capture on the tunnel's own interface, where packets are not encrypted"
_CLOSED_TUNNEL = "in tunnels", "leave out --no-tunnels to look inside"
_UNREAD_TUNNEL = (
    "in tunnels",
    "what they carry is not IP, or is in a form that is not read",
)
_TUNNELS = 4, 41, 47, 115, 143, lib.CONTENT_UDP_TUNNEL  # IP in IP, 6in4, GRE, L2TP, pseudowires
_BY_CONTENT = {
    1: ("ICMP", _TIMED),
    58: ("ICMP", _TIMED),
    17: ("UDP", f"{_TIMED}; if it is a VPN, {_INSIDE}"),
    50: ("IPsec", _INSIDE),
    lib.CONTENT_DNS: ("DNS", _TIMED),
    lib.CONTENT_VPN: ("a VPN's", _INSIDE),
    lib.CONTENT_NOT_IP: ("not IP", "capture on an interface that carries IP"),
    lib.CONTENT_ENCRYPTED_WIFI: (
        "encrypted Wi-Fi frames",
        "decrypt them first, as airdecap-ng does, or capture without monitor mode",
    ),
    lib.CONTENT_WIFI_CONTROL: (
        "Wi-Fi beacons and control frames",
        "capture on the channel in use, or without monitor mode",
    ),
}
_BY_OUTCOME = {
    "not_tcp": ("of other protocols", _TIMED),
    "fragment": ("IP fragments", "lower the MSS, or capture before they are split"),
    "malformed": ("malformed", "check that the link type is right"),
    "truncated": ("cut off in their headers", "capture with -s 256 or more"),
    "too_deep": ("wrapped in too many headers", "capture nearer to the hosts"),
}
_SAMPLED_SHARE = 0.3  # heavy loss before the observer gives less
_LEAST_GROWTH = 4  # of the table, in the advice


def _cause_of(content: int, settings: "lib.Settings", quic_port: int) -> tuple[str, str]:
    if content in _TUNNELS:
        return _UNREAD_TUNNEL if settings.tunnels else _CLOSED_TUNNEL
    if content == lib.CONTENT_LIKE_QUIC:
        return "UDP that may be QUIC", f"if it is, give --quic-ports {quic_port}"
    return _BY_CONTENT.get(content, (f"IP protocol {content}", _TIMED))


def warn_of_unmeasured(
    stats: Stats, settings: "lib.Settings", contents: Sequence[int] = (), quic_port: int = 0
) -> None:
    """`contents` splits up `not_tcp`, by IP protocol or `enum content`. `quic_port` is a port of
    the packets that may be QUIC.
    """
    causes = Counter({cause: stats.skipped[outcome] for outcome, cause in _BY_OUTCOME.items()})
    for content, count in enumerate(contents):
        if count:
            causes[_cause_of(content, settings, quic_port)] += count
            causes[_BY_OUTCOME["not_tcp"]] -= count
    if 2 * causes.total() > stats.packets and settings.protocols == protocol_bits(PROTOCOLS):
        shares = (
            f"{count / stats.packets:.0%} were {what} ({fix})"
            for (what, fix), count in causes.most_common(3)
            if 20 * count >= stats.packets
        )
        log.warning("most packets were skipped: %s", "; ".join(shares) or "see the totals")
    if stats.sampled_packets > _SAMPLED_SHARE * stats.tcp_packets:
        log.warning(
            "the packets look sampled: most data is missing. Counts and rates are too low, and "
            "there are few RTTs; capture every packet, if need be with a short snap length"
        )


def warn_of_overflow(counters: "lib.Counters", max_flows: int) -> bool:
    """Returns whether the table has overflowed."""
    evicted, skipped = counters.flows_evicted, counters.packets[lib.OUTCOME_TABLE_FULL]
    if not (evicted or skipped):
        return False
    wanted = 1 << (max(_LEAST_GROWTH * max_flows, max_flows + evicted) - 1).bit_length()
    log.warning(
        "more than %s connections were open at once, so some were cut short or not measured; %s",
        f"{max_flows:,}",
        f"try --max-flows {min(wanted, MOST_FLOWS)}"
        if max_flows < MOST_FLOWS
        else "--max-flows is at its limit, so try a shorter --idle-timeout",
    )
    return True


def warn_of_coarse_clock(tick_us: int) -> None:
    has_moved = tick_us < 2**32 - 1
    log.warning(
        "the capture's clock %s, so RTTs that it cannot show are left out; capture with "
        "timestamps in microseconds",
        f"ticks only every {tick_us / 1000:g} ms" if has_moved else "stands still",
    )
