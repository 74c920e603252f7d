"""Locating loss and queueing: for each flow, subnet of receivers and group, and for all traffic."""

import threading

from flowrtt._native import ffi, lib
from flowrtt.collector.labels.tables import Labels
from flowrtt.common.structs import Packed, known, size_of
from flowrtt.common.subnets import OTHER, Subnets
from flowrtt.errors import OUT_OF_MEMORY, FlowrttError
from flowrtt.records import SubnetDiagnosis
from flowrtt.rows.names import NO_FAULT, VERDICTS
from flowrtt.rows.period import GroupRows

PERIOD_US = 30_000_000


def _subnet(name: str, figures: "lib.LossFigures") -> SubnetDiagnosis:
    return SubnetDiagnosis(
        subnet=name,
        verdict=VERDICTS[figures.faults] or NO_FAULT,
        flows=figures.flows,
        data_packets=figures.data_packets,
        lost_near=figures.first_lost,
        lost_far=figures.second_lost,
        near_queue_ms=known(figures.first_queue_ms),
        far_queue_ms=known(figures.second_queue_ms),
    )


def _require(had_memory: object) -> None:
    if not had_memory:
        raise FlowrttError(OUT_OF_MEMORY)


class Diagnoser:
    """Python's handle on the ledger. "Recent" is the open period and the one before it."""

    def __init__(self, subnets: Subnets, flows: int) -> None:
        self._subnets = subnets
        ledger = lib.ledger_new(
            flows, subnets.max_subnets, subnets.ipv4_prefix, subnets.ipv6_prefix
        )
        _require(ledger)
        self._ledger = ffi.gc(ledger, lib.ledger_free)
        self._lock = threading.Lock()  # the API reads from its own threads
        # The start of the open period and of the period before it, on the data plane's clock.
        self._starts_us = [0, 0]
        self._start_times = [0.0, 0.0]  # the same two moments in Unix seconds
        self._now_us, self._time = 0, 0.0

    def start(self, now_us: int) -> None:
        self._starts_us, self._now_us = [now_us] * 2, now_us

    def add(self, flow_rows: Packed, diagnosis_rows: Packed) -> bytes:
        """Returns the diagnosis rows of the flows that have ended."""
        flows = ffi.from_buffer("struct flow_row[]", flow_rows)
        with self._lock:
            _require(lib.ledger_add_flows(self._ledger, flows, len(flows)))
            if not diagnosis_rows:
                return b""
            diagnoses = ffi.from_buffer("struct diagnosis_row[]", rows := bytearray(diagnosis_rows))
            _require(lib.ledger_add_diagnoses(self._ledger, diagnoses, len(diagnoses)))
        final = lib.keep_final_diagnoses(diagnoses, len(diagnoses))
        return bytes(memoryview(rows)[: final * size_of("diagnosis_row")])

    def end_interval(self, now_us: int, time: float) -> None:
        with self._lock:
            _require(lib.ledger_end_interval(self._ledger))
            # A capture's Unix time is not known until its first interval ends.
            if self._now_us == self._starts_us[1]:
                self._start_times = [round(time - (now_us - self._now_us) / 1e6, 6)] * 2
            self._now_us, self._time = now_us, time

    def has_full_period(self) -> bool:
        return self._now_us - self._starts_us[0] >= PERIOD_US

    def end_period(self) -> None:
        with self._lock:
            lib.ledger_end_period(self._ledger)
            self._starts_us = [self._now_us, self._starts_us[0]]
            self._start_times = [self._time, self._start_times[0]]

    def groups(self, labels: Labels, recent: bool) -> GroupRows:
        """The groups' rows for the open period, and with `recent` also the period before it."""
        size = size_of("group_row")
        with self._lock:
            seconds = max(1, self._now_us - self._starts_us[recent]) / 1e6
            rows = bytearray(size * lib.ledger_list_groups(self._ledger, recent, 1, ffi.NULL, 0))
            array = ffi.from_buffer("struct group_row[]", rows)
            lib.ledger_list_groups(self._ledger, recent, seconds, array, len(array))
            span = self._start_times[recent], self._time
        split = size if rows and not array[0].group else 0
        return GroupRows(*span, memoryview(rows)[:split], memoryview(rows)[split:], labels.groups)

    def keep_minutes(self) -> None:
        """From now on, also adds up the rows for the history."""
        _require(lib.ledger_keep_minutes(self._ledger))

    def minute_rows(self) -> Packed:
        """The history rows of the minute so far."""
        with self._lock:
            count = lib.ledger_list_minute(self._ledger, ffi.NULL, 0)
            rows = bytearray(count * size_of("history_row"))
            array = ffi.from_buffer("struct history_row[]", rows)
            lib.ledger_list_minute(self._ledger, array, count)
        return memoryview(rows)

    def end_minute(self) -> int:
        """Returns how many rows have been left out of the hosts' figures since the start."""
        with self._lock:
            return lib.ledger_end_minute(self._ledger)

    def live_rows(self) -> Packed:
        """The latest diagnosis row of each flow that has not ended."""
        with self._lock:
            count = lib.ledger_list_live(self._ledger, ffi.NULL, 0)
            rows = bytearray(count * size_of("diagnosis_row"))
            lib.ledger_list_live(
                self._ledger, ffi.from_buffer("struct diagnosis_row[]", rows), count
            )
        return memoryview(rows)

    def subnets(self) -> list[SubnetDiagnosis]:
        """Each subnet's diagnosis since the start."""
        return [since_start for since_start, _ in self.subnets_then_and_now()]

    def subnets_then_and_now(self) -> list[tuple[SubnetDiagnosis, SubnetDiagnosis]]:
        """The diagnoses of the busiest subnets and of `other`, each since the start and recent."""
        rows = ffi.new("struct subnet_row[]", self._subnets.max_subnets + 1)
        with self._lock:
            listed = lib.ledger_list_subnets(self._ledger, rows)
        named = {self._subnets.name_of(bytes(row.address)): row for row in rows[0:listed]}
        if rows[listed].since_start.data_packets:
            named[OTHER] = rows[listed]
        return [
            (_subnet(name, named[name].since_start), _subnet(name, named[name].recent))
            for name in sorted(named)
        ]
