"""Rebuilds, from the switch's digests, the table and events that the other data planes have."""

from collections.abc import Mapping

from flowrtt._native import ffi, lib
from flowrtt.dataplanes import Sink

SLOTS = 16_384  # as in types.p4
_CLOCK_DRIFT = 1e-4
_EDGE_FIELDS = "gap_us", "longest_gap_us", "run_datagrams"
_ARRIVAL_FIELDS = "seq", "tsval", "tsecr", "sack_start", "sack_end"


class Mirror:
    def __init__(self) -> None:
        self.table = ffi.new("struct connection[]", SLOTS)
        self.caps = ffi.new("struct window_cap[]", 2 * SLOTS)
        self.sink = Sink(None, None)
        self.digests_lost = 0
        self.latest: Mapping[str, int] = {}
        self.advised: set[int] = set()  # the indices of elephants and of sampled flows
        self.generations: dict[int, int] = {}  # the switch's, by slot
        self._offset_us: float | None = None
        self._next_serial = 0
        self._gapless: set[int] = set()  # flows with an arrival since the last lost digest
        self._is_full = False

    def switch_restarted(self) -> None:
        """Its clock and counts start again. A slot's next digest ends the flow that it holds."""
        self.generations.clear()
        self.advised.clear()
        self.latest, self._offset_us, self._next_serial = {}, None, 0

    def switch_time_us(self, our_us: int) -> int:
        return 0 if self._offset_us is None else max(0, round(our_us - self._offset_us))

    def apply(self, digest: Mapping[str, int], received_us: int) -> bool:
        """False if the sink is full."""
        self._follow(digest, received_us)
        index, shift_us = digest["flow"], round(self._offset_us or 0)
        connection = self.table[index // 2]
        header = {"time_us": digest["time_us"] + shift_us, "flow": index}
        self._is_full = False
        if self.generations.get(index // 2) != digest["generation"]:
            self._reopen(connection, header, digest)
        self._update(connection.flow[index % 2], digest, shift_us)
        cap = self.caps[index]
        cap.scale, cap.has_edge = digest["cap_scale"], bool(digest["cap_scale"])
        cap.generation = connection.generation % 65536
        self._emit_samples(header | {"generation": connection.generation % 65536}, digest)
        return not self._is_full

    def _follow(self, digest: Mapping[str, int], received_us: int) -> None:
        if lost := (digest["serial"] - self._next_serial) % 2**32:
            self.digests_lost += lost
            self._gapless.clear()
        self._next_serial = digest["serial"] + 1
        # The quickest digest gives the best idea of the switch's clock.
        offset_us: float = received_us - digest["time_us"]
        if self._offset_us is not None:
            drift_us = _CLOCK_DRIFT * (digest["time_us"] - self.latest["time_us"])
            offset_us = min(offset_us, self._offset_us + drift_us)
        self._offset_us, self.latest = offset_us, digest

    def _emit(self, struct: str, fields: Mapping[str, object]) -> None:
        event = ffi.new(f"struct {struct} *", fields)
        self._is_full |= self.sink.function(self.sink.context, event, ffi.sizeof(event[0])) < 0

    def _reopen(
        self, connection: "lib.Connection", header: dict[str, int], digest: Mapping[str, int]
    ) -> None:
        generation = connection.generation
        if generation:
            ended = header | {"generation": generation % 65536, "kind": lib.EVENT_END}
            self._emit("end_event", {"header": ended, "connection": connection})
        ffi.buffer(ffi.addressof(connection))[:] = bytes(ffi.sizeof(connection))
        ends = digest["endpoints"].to_bytes(36)
        ffi.buffer(connection.key.address)[:] = ends[:16] + ends[18:34]
        connection.key.port[0:2] = int.from_bytes(ends[16:18]), int.from_bytes(ends[34:])
        connection.generation, connection.start_us = generation + 1, header["time_us"]
        self.generations[header["flow"] // 2] = digest["generation"]
        self.caps[header["flow"]].bytes = self.caps[header["flow"] ^ 1].bytes = 0
        self.advised -= {header["flow"], header["flow"] ^ 1}
        opened = {"generation": connection.generation % 65536, "kind": lib.EVENT_OPEN}
        self._emit("open_event", {"header": header | opened})

    def _update(self, flow: "lib.Flow", digest: Mapping[str, int], shift_us: int) -> None:
        flow.last_us = digest["time_us"] + shift_us
        flow.point, flow.flags = digest["port"] << lib.POINT_INTERFACE_SHIFT, digest["flags"]
        flow.flags |= digest["is_quic"] * lib.FLOW_QUIC
        if not digest["is_quic"]:
            flow.tsval = digest["tsval"]
        flow.data_packets, flow.data_bytes = digest["data_packets"], digest["data_bytes"]
        flow.window_start_us = (digest["window_start_us"] + shift_us) % 2**32
        flow.window_start_bytes = digest["window_start_bytes"]
        if digest["window_us"]:
            flow.bytes_per_ms_x16 = 1 + digest["window_bytes"] * 16_000 // digest["window_us"]
        if digest["flags"] & lib.FLOW_ELEPHANT or digest["is_arrival"] or digest["edge_flags"]:
            self.advised.add(digest["flow"])
            control, signal_us = flow.control, digest["last_signal_us"]
            control.bytes, control.verdict.served = digest["offered_bytes"], digest["served"]
            control.last_signal_us = signal_us and (signal_us + shift_us) % 2**32

    def _emit_samples(self, header: dict[str, int], digest: Mapping[str, int]) -> None:
        if digest["edge_flags"]:
            kind = {"kind": lib.EVENT_EDGE, "flags": digest["edge_flags"]}
            self._emit(
                "edge_event", {"header": header | kind} | {n: digest[n] for n in _EDGE_FIELDS}
            )
        opener = header | {"flow": header["flow"] ^ digest["is_peers_handshake"]}
        if digest["handshake_us"] or digest["client_leg_us"]:
            legs = {"total_us": digest["handshake_us"], "client_leg_us": digest["client_leg_us"]}
            self._emit(
                "handshake_event", {"header": opener | {"kind": lib.EVENT_HANDSHAKE}, **legs}
            )
        if digest["anchor_us"]:
            kind = {"kind": lib.EVENT_ANCHOR, "flags": digest["anchor_kind"]}
            anchor = {
                "delay_us": digest["anchor_us"],
                "tsval": digest["tsval"],
                "tsecr": digest["tsecr"],
                "is_prompt": digest["is_quic"],
            }
            self._emit("anchor_event", {"header": opener | kind, **anchor})
        if digest["leg_us"]:
            kind = {"kind": lib.EVENT_LEG, "flags": digest["leg_flags"]}
            leg = {"delay_us": digest["leg_us"], "max_hold_us": digest["max_hold_us"]}
            self._emit("leg_event", {"header": header | kind, **leg})
        if digest["is_arrival"]:
            gap = self.digests_lost and digest["flow"] not in self._gapless
            self._gapless.add(digest["flow"])
            flags = digest["arrival_flags"] | (lib.ARRIVAL_AFTER_GAP if gap else 0)
            arrival = {name: digest[name] for name in _ARRIVAL_FIELDS} | {"ack": digest["ack_seq"]}
            kind = {"kind": lib.EVENT_ARRIVAL, "flags": flags}
            self._emit(
                "arrival_event",
                {"header": header | kind, "length": digest["arrival_length"], **arrival},
            )
