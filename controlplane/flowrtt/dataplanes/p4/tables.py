"""What the controller puts in the switch's tables."""

import math
import random
from collections.abc import Iterator

from flowrtt._native import lib
from flowrtt.common.structs import CData
from flowrtt.dataplanes.p4.mirror import Mirror
from flowrtt.dataplanes.p4.session import Session, Update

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

    def __init__(self, session: Session) -> None:
        self._session = session
        self._advice: dict[tuple[int, int], dict[str, int]] = {}
        self._has_link = False

    def settings(self, settings: CData) -> Update:
        keys = random.Random(str(list(settings.hash_key)))
        return self._session.update(
            "MODIFY",
            "settings",
            {},
            "configure",
            key_multiplier=keys.getrandbits(352) | 1,
            sequence_multiplier=keys.getrandbits(192) | 1,
            ale_shift=round(math.log2(settings.ale_width_us)),
            exact_matching=settings.exact,
            dry_run=settings.dry_run,
            test_clock=settings.test_clock,
            **{name: getattr(settings, name) for name in _COPIED},
        )

    def link(self, port: int, ps_per_byte: int, expire_us: int) -> Update:
        kind, self._has_link = "MODIFY" if self._has_link else "INSERT", True
        byte_time = ps_per_byte * 65536 // 1_000_000
        return self._session.update(
            kind, "link", {"port": port}, "manage", byte_time=byte_time, expire_us=expire_us
        )

    def advice(self, mirror: Mirror, now_us: int) -> Iterator[Update]:
        """The changes that give each active elephant its RTT and its verdict."""
        flows = {index: mirror.table[index // 2].flow[index % 2] for index in mirror.elephants}
        mirror.elephants = {n for n, flow in flows.items() if now_us - flow.last_us < _ACTIVE_US}
        wanted = {(n, mirror.generations[n // 2]): _advice_for(flows[n]) for n in mirror.elephants}
        installed, self._advice = self._advice, wanted
        for name in installed | wanted:
            key = {"flow": name[0], "generation": name[1]}
            if name not in wanted:
                yield self._session.update("DELETE", "advice", key)
            elif wanted[name] != installed.get(name):
                kind = "MODIFY" if name in installed else "INSERT"
                yield self._session.update(kind, "advice", key, "advise", **wanted[name])


def _advice_for(flow: CData) -> dict[str, int]:
    verdict = flow.control.verdict
    return {
        "rtt_us": flow.rtt_us,
        "arrivals": flow.arrivals,
        "min_queue_us": verdict.min_queue * lib.QUEUE_UNIT_US,
        **{name: getattr(verdict, name) for name in ("min_rate", "probability", "flags", "serial")},
    }
