"""The native data plane, on a capture whose timestamps have been repaired first."""

import logging

from flowrtt.dataplanes.capture.listed import ListedPlane
from flowrtt.dataplanes.capture.packets import Packets
from flowrtt.dataplanes.capture.repair import repair
from flowrtt.records import Stats


class RepairedPlane(ListedPlane):
    def packets(self) -> Packets:
        rows, self._repairs = repair(self.packet_rows())
        done = (
            f"{n:,} {what.replace('_', ' ')}"
            for what in self._repairs.__match_args__
            if (n := getattr(self._repairs, what))
        )
        logging.getLogger(__name__).info("repairs: %s", ", ".join(done) or "none needed")
        return rows

    def stats(self) -> Stats:
        stats = super().stats()
        stats.repairs = self._repairs
        dropped = self._repairs.wild_dropped + self._repairs.repeats_dropped
        stats.tcp_packets -= dropped
        stats.skipped["bad_record"] = dropped
        return stats
