"""One P4Runtime connection, as the switch's primary controller."""

import queue
import threading
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import grpc
from finsy.proto import p4r, p4r_grpc

from flowrtt.dataplanes.p4.pipeline import Pipeline

Digest = dict[str, int]
Update = Any

# Above the default of p4runtime-shell, which then joins as a backup and can still read.
_ELECTION_ID = p4r.Uint128(high=1 << 32)
_TIMEOUT_S, _INSTALL_TIMEOUT_S = 2, 30
_FLOODED_PORTS = range(1, 17)


class SwitchError(Exception):
    """The session is over."""


def _bytes(value: int) -> bytes:
    return value.to_bytes(max(1, (value.bit_length() + 7) // 8))


def _failure(error: grpc.RpcError) -> SwitchError:
    if error.code() in (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.DEADLINE_EXCEEDED):
        return SwitchError("it does not answer; is simple_switch_grpc running there?")
    if "lection id" in (error.details() or ""):
        return SwitchError("another flowrtt controls it; stop that one first")
    return SwitchError(f"it said {error.code().name} {error.details()}; check --p4-device")


class Session:
    """Installs the pipeline. `on_digests` is then called from another thread."""

    def __init__(
        self,
        address: str,
        device: int,
        pipeline: Pipeline,
        on_digests: Callable[[list[Digest]], None],
    ) -> None:
        self._pipeline, self._on_digests = pipeline, on_digests
        self._identity: dict[str, Any] = {"device_id": device, "election_id": _ELECTION_ID}
        self._channel = grpc.insecure_channel(address, [("grpc.enable_http_proxy", 0)])
        self._stub = p4r_grpc.P4RuntimeStub(self._channel)
        self._outbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._is_primary = threading.Event()
        self.failure: SwitchError | None = None
        self._outbox.put(
            p4r.StreamMessageRequest(arbitration=p4r.MasterArbitrationUpdate(**self._identity))
        )
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()
        try:
            if not self._is_primary.wait(_TIMEOUT_S) or self.failure:
                raise self.failure or SwitchError("it does not answer; is it a P4Runtime server?")
            self._install()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._outbox.put(None)
        self._channel.close()
        self._listener.join()

    def write(self, updates: Iterable[Update]) -> None:
        request = p4r.WriteRequest(updates=updates, **self._identity)
        if request.updates:
            self._call(self._stub.Write, request)

    def update(
        self, kind: str, table: str, key: Mapping[str, int], action: str = "", **arguments: int
    ) -> Update:
        """`kind` is INSERT, MODIFY or DELETE. With no key it sets the default action."""
        described = self._pipeline.find("tables", table)
        entry = p4r.TableEntry(table_id=described.preamble.id, is_default_action=not key)
        for field in described.match_fields:
            entry.match.add(field_id=field.id).exact.value = _bytes(key[field.name])
        if action:
            described = self._pipeline.find("actions", action)
            entry.action.action.action_id = described.preamble.id
            for parameter in described.params:
                value = _bytes(int(arguments[parameter.name]))
                entry.action.action.params.add(param_id=parameter.id, value=value)
        return p4r.Update(type=p4r.Update.Type.Value(kind), entity=p4r.Entity(table_entry=entry))

    def read_counters(self, names: Iterable[str]) -> dict[str, dict[int, int]]:
        ids = {self._pipeline.find("counters", name).preamble.id: name for name in names}
        wanted = [p4r.Entity(counter_entry=p4r.CounterEntry(counter_id=n)) for n in ids]
        request = p4r.ReadRequest(device_id=self._identity["device_id"], entities=wanted)
        counts: dict[str, dict[int, int]] = {name: {} for name in ids.values()}
        for response in self._call(lambda *a, **k: list(self._stub.Read(*a, **k)), request):
            for entry in (entity.counter_entry for entity in response.entities):
                counts[ids[entry.counter_id]][entry.index.index] = entry.data.packet_count
        return counts

    def _call(self, method: Any, request: Any, timeout: float = _TIMEOUT_S) -> Any:
        try:
            return method(request, timeout=timeout)
        except grpc.RpcError as error:
            self.failure = _failure(error)
            raise self.failure from None

    def _install(self) -> None:
        config = p4r.ForwardingPipelineConfig(
            p4info=self._pipeline.info, p4_device_config=self._pipeline.config
        )
        request = p4r.SetForwardingPipelineConfigRequest(
            action=p4r.SetForwardingPipelineConfigRequest.VERIFY_AND_COMMIT,
            config=config,
            **self._identity,
        )
        self._call(self._stub.SetForwardingPipelineConfig, request, _INSTALL_TIMEOUT_S)
        flood, digests = p4r.Update(type=p4r.Update.INSERT), p4r.Update(type=p4r.Update.INSERT)
        group = flood.entity.packet_replication_engine_entry.multicast_group_entry
        group.multicast_group_id = 1
        group.replicas.extend(p4r.Replica(egress_port=port) for port in _FLOODED_PORTS)
        self.write([flood])
        for described in self._pipeline.info.digests:
            entry = digests.entity.digest_entry
            entry.digest_id = described.preamble.id
            # Short lists, because BMv2 checks the timeout only every 100 ms or so.
            entry.config.max_list_size, entry.config.max_timeout_ns = 4, 5_000_000
            entry.config.ack_timeout_ns = 1_000_000_000
            self.write([digests])

    def _listen(self) -> None:
        members = self._pipeline.info.type_info.structs["report_t"].members
        names = [member.name for member in members]
        try:
            for message in self._stub.StreamChannel(iter(self._outbox.get, None)):
                if message.HasField("digest"):
                    found = message.digest
                    values = (
                        (int.from_bytes(m.bitstring) for m in d.struct.members) for d in found.data
                    )
                    self._on_digests([dict(zip(names, digest, strict=True)) for digest in values])
                    ack = p4r.DigestListAck(digest_id=found.digest_id, list_id=found.list_id)
                    self._outbox.put(p4r.StreamMessageRequest(digest_ack=ack))
                elif message.HasField("arbitration"):
                    if message.arbitration.status.code:
                        self.failure = SwitchError(
                            "another controller is primary; stop that one first"
                        )
                    self._is_primary.set()
            self.failure = self.failure or SwitchError("it closed the connection")
        except grpc.RpcError as error:
            self.failure = self.failure or _failure(error)
        self._is_primary.set()
