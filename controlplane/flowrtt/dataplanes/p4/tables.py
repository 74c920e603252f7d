"""What the controller puts in the switch's tables."""

import math
import random
from collections.abc import Iterator

from finsy import P4TableAction, P4TableEntry, P4TableMatch

from flowrtt._native import lib
from flowrtt.dataplanes.p4.mirror import Mirror
from flowrtt.dataplanes.p4.session import Update

_COPIED = (
    "idle_timeout_us",
    "elephant_packets",
    "probe_gap_us",
    "ale_kind",
    "ale_per_flow",
    "arrivals",
)
_ACTIVE_US = 2_000_000


class Tables:
    """Remembers what one session has installed."""

    def __init__(self) -> None:
        self._advice: dict[tuple[int, int], dict[str, int]] = {}
        self._has_link = False

    def settings(self, settings: "lib.Settings") -> Update:
        keys = random.Random(str(list(settings.hash_key)))
        ports = zip(settings.quic_first_port, settings.quic_last_port, strict=True)
        action = P4TableAction(
            "configure",
            key_multiplier=keys.getrandbits(352) | 1,
            sequence_multiplier=keys.getrandbits(192) | 1,
            ale_shift=round(math.log2(settings.ale_width_us)),
            exact_matching=settings.exact,
            times_tcp=settings.protocols >> lib.PROTO_TCP & 1,
            times_quic=settings.protocols >> lib.PROTO_QUIC & 1,
            quic_ports=sum((first << 16 | last) << 32 * n for n, (first, last) in enumerate(ports)),
            aqm=settings.aqm,
            dry_run=settings.dry_run,
            test_clock=settings.test_clock,
            **{name: getattr(settings, name) for name in _COPIED},
        )
        return ~P4TableEntry("settings", action=action, is_default_action=True)

    def link(self, port: int, ps_per_byte: int, expire_us: int, overhead: int = 0) -> list[Update]:
        byte_time = ps_per_byte * 65536 // 1_000_000  # in 1/65536 us, as aqm.p4 counts
        actions = {
            "link": P4TableAction(
                "manage", byte_time=byte_time, expire_us=expire_us, overhead=overhead % 2**32
            ),
            "capped_port": P4TableAction("allow_caps", expire_us=expire_us),
        }
        entries = (
            P4TableEntry(table, match=P4TableMatch(port=port), action=action)
            for table, action in actions.items()
        )
        is_installed, self._has_link = self._has_link, True
        return [~entry if is_installed else +entry for entry in entries]

    def advice(self, mirror: Mirror, now_us: int) -> Iterator[Update]:
        """The changes that give each active elephant or sampled flow its RTT and its verdict."""
        flows = {index: mirror.table[index // 2].flow[index % 2] for index in mirror.advised}
        mirror.advised = {n for n, flow in flows.items() if now_us - flow.last_us < _ACTIVE_US}
        acking = {n ^ 1 for n in mirror.advised if mirror.caps[n].bytes}
        wanted = {
            (n, mirror.generations[n // 2]): _advice_for(mirror, n) for n in mirror.advised | acking
        }
        installed, self._advice = self._advice, wanted
        for name in installed | wanted:
            match = P4TableMatch(flow=name[0], generation=name[1])
            if name not in wanted:
                yield -P4TableEntry("advice", match=match)
            elif wanted[name] != installed.get(name):
                action = P4TableAction("advise", **wanted[name])
                entry = P4TableEntry("advice", match=match, action=action)
                yield ~entry if name in installed else +entry


def _advice_for(mirror: Mirror, index: int) -> dict[str, int]:
    flow = mirror.table[index // 2].flow[index % 2]
    verdict = flow.control.verdict
    return {
        "rtt_us": flow.rtt_us,
        "arrivals": flow.arrivals,
        "ignores_spin": flow.quic.ignores_spin if flow.flags & lib.FLOW_QUIC else 0,
        "peers_window": mirror.caps[index ^ 1].bytes,
        "min_queue_us": verdict.min_queue * lib.QUEUE_UNIT_US,
        **{name: getattr(verdict, name) for name in ("min_rate", "probability", "flags", "serial")},
    }
