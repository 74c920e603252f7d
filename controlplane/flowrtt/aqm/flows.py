"""Listing the flows on the managed link."""

from dataclasses import dataclass
from math import inf

import numpy as np

from flowrtt._native import lib
from flowrtt.aqm.columns import Flags, Floats, Ints, Recall
from flowrtt.aqm.flow_columns import FlowColumns
from flowrtt.aqm.flow_tables import FlowTables, Placements
from flowrtt.aqm.hosts import Hosts
from flowrtt.policy import LinkState
from flowrtt.rows.arrays import Rows

# A policy sees at most this many flows in each direction, so that a step ends well before the last
# step's verdicts expire. If there are more flows, it sees the fastest.
MAX_FLOWS = 10_000
# A bucket with less than this fraction of the link's rate cannot build much of a queue. Like a
# mouse, it is not listed.
_SMALLEST_OTHER = 0.005
# With a WAN, a bucket that is faster than a voice call is listed however fast the link is, so that
# the policy can give it a share of its own.
_CALL_BPS = 2e5
_OTHER_MEMORY_S = 0.2  # a bucket's rate is a mean over a few steps, to smooth out bursts
# The members of the collector's rows that are needed as columns.
_FIGURES = (
    "rtt_ms",
    "latest_rtt_ms",
    "min_rtt_ms",
    "confidence",
    "rate_bps",
    "bytes",
    "last_signal_us",
    "acknowledged",
    "is_recovering",
    "protocol",
    "elephant",
)


@dataclass
class Listed(FlowColumns):
    """The flows of one step. `host` and `group` are as `Hosts` numbers them."""

    row: Ints  # its position in the collector's rows, or -1 for a bucket
    direction: Ints  # a link's number, or -1 if neither end is known to be local
    acknowledged: Floats  # its receiver's latest ACK number, if it is TCP
    is_tcp: Flags
    is_elephant: Flags


def _since_ms(signal_us: Floats, link: LinkState) -> Floats:
    """The time since the last signal, or infinity if there was none. The result is 0 if the data
    plane has signalled since this step began.
    """
    since_us = (round(link.time * 1e6) - signal_us + 1_000_000) % 2**32 - 1_000_000
    return np.where(signal_us, np.maximum(since_us, 0) / 1000, inf)


def with_fixed_rtt(rows: Rows, rtt_ms: float) -> Rows:
    """A copy of the collector's rows, as they would be if every flow had that RTT."""
    rows = rows.copy()
    rows["rtt_ms"] = rows["min_rtt_ms"] = rtt_ms
    rows["confidence"], rows["latest_rtt_ms"] = 1, np.nan
    rows["flight_bytes"] = rows["rate_bps"] / 8e3 * rtt_ms
    return rows


class ManagedFlows:
    """One link's elephants, and the buckets that its other traffic is hashed into."""

    def __init__(self, tables: FlowTables, hosts: Hosts, number: int, has_wan: bool) -> None:
        self.tables, self.hosts = tables, hosts
        self._number, self._has_wan = number, has_wan
        self._bytes = Recall()
        count = len(tables.buckets) // (lib.LINKS if has_wan else 1)
        self._first_bucket = number * count
        self._buckets = tables.buckets[self._first_bucket :][:count]
        self._bucket_bytes, self._bucket_rates = np.zeros(count, np.uint32), np.zeros(count)

    def observe(self, link: LinkState, rows: Rows, placements: Placements | None) -> Listed:
        """Lists this link's flows. `rows` has the collector's rows of both links, and with a WAN
        `placements` has theirs.
        """
        all_ids = rows["id"].astype(np.int64)
        own = (placements.link == self._number).nonzero()[0] if placements else np.arange(len(rows))
        own = own[all_ids[own].argsort()]  # flows are found again sooner if their order is steady
        elephant_ids, elephants, split = all_ids[own], rows.take(own), len(own)
        buckets, bucket_loads = self._busy_buckets(link)
        ids = np.concatenate([elephant_ids, ~(self._first_bucket + buckets)])

        # The elephants come first, and then the buckets.
        figures = np.zeros((len(_FIGURES), len(ids)))
        column = dict(zip(_FIGURES, figures, strict=True))
        for name, values in column.items():
            values[:split] = elephants[name]
        np.fmax(figures, 0, figures)  # NaN becomes 0
        load_bps, least_bytes, queue_ms = np.zeros((3, len(ids)))
        counts, row = column["bytes"][:split], np.full(len(ids), -1)
        load_bps[:split] = (
            (counts - self._bytes.of(elephant_ids, counts)) % 2**32 * (8 / link.step_s)
        )
        self._bytes.keep(elephant_ids, counts)
        least_bytes[:split], row[:split] = self.tables.least_windows(elephant_ids), own
        if len(buckets):
            load_bps[split:], column["rate_bps"][split:] = bucket_loads, self._bucket_rates[buckets]
            column["last_signal_us"][split:] = self._buckets["last_signal_us"][buckets]
            column["protocol"][split:] = lib.PROTO_QUIC

        if placements:
            of_buckets = self.tables.bucket_placements["host"][~ids[split:]]
            host = self.hosts.with_numbers(np.concatenate([placements.host[own], of_buckets]))
            direction = np.full(len(ids), self._number)
        else:
            host, direction = self._local_ends(elephants, len(ids))
        hosts = self.hosts.columns
        flows = Listed(
            id=ids,
            rtt_ms=column["rtt_ms"],
            latest_rtt_ms=column["latest_rtt_ms"],
            min_rtt_ms=column["min_rtt_ms"],
            confidence=column["confidence"],
            rate_bps=column["rate_bps"],
            load_bps=load_bps,
            since_signal_ms=_since_ms(column["last_signal_us"], link),
            queue_ms=queue_ms,
            least_window_bytes=least_bytes,
            group_weight=hosts.weight[host],
            plan_bps=hosts.plans_bps[host, direction],
            can_cap=least_bytes > 0,
            has_proto=ids >= 0,
            host=host,
            group=hosts.group[host],
            row=row,
            direction=direction,
            acknowledged=column["acknowledged"],
            is_recovering=column["is_recovering"] > 0,
            is_tcp=column["protocol"] == lib.PROTO_TCP,
            is_elephant=column["elephant"] > 0,
        )
        if len(flows) > MAX_FLOWS:
            return flows.take(np.argpartition(-flows.rate_bps, MAX_FLOWS)[:MAX_FLOWS])
        return flows

    def _local_ends(self, elephants: Rows, count: int) -> tuple[Ints, Ints]:
        """Without a WAN: the local host and the direction of each of `count` flows."""
        host, direction = np.zeros(count, np.int64), np.full(count, -1)
        if len(local := (elephants["sides"] & lib.LOCAL_END).nonzero()[0]):
            found = elephants.take(local)
            is_upload = found["sides"] & lib.SRC_IS_LOCAL > 0
            addresses = np.where(is_upload[:, None], found["src"], found["dst"])
            host[local] = self.hosts.with_addresses(addresses.view("V16").ravel().tolist())
            direction[local] = is_upload
        return host, direction

    def _busy_buckets(self, link: LinkState) -> tuple[Ints, Floats]:
        """The buckets to list, and their loads in this step."""
        counts = self._buckets["bytes"].copy()
        loads = (counts - self._bucket_bytes) * (8 / link.step_s)
        self._bucket_bytes, rates = counts, self._bucket_rates
        rates += min(1, link.step_s / _OTHER_MEMORY_S) * (loads - rates)
        # Until the link's rate is known, `link.rate_bps` is far too high, and a fraction of it
        # would hide every bucket. _CALL_BPS bounds the threshold.
        smallest_bps = min(_SMALLEST_OTHER * link.rate_bps, _CALL_BPS if self._has_wan else inf)
        busy = (rates > smallest_bps).nonzero()[0]
        return busy, loads[busy]
