"""One P4Runtime connection, as the switch's primary controller.

Finsy encodes and decodes the messages. docs/architecture.md says why the connection is our own.
"""

import queue
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import grpc
from finsy import P4CounterEntry, P4DigestEntry, P4DigestList, P4MulticastGroupEntry, P4Schema
from finsy.proto import p4r, p4r_grpc

from flowrtt.dataplanes.p4.pipeline import SOURCE
from flowrtt.errors import FlowrttError

Digest = dict[str, int]
Update = Any  # one of Finsy's entities, marked with + (insert), ~ (modify) or - (delete)

FLOOD_GROUP = 1
# Above the default of p4runtime-shell, which then joins as a backup and can still read.
_ELECTION_ID = p4r.Uint128(high=1 << 32)
_TIMEOUT_S, _INSTALL_TIMEOUT_S = 2, 30
_FLOODED_PORTS = range(1, 17)


class SwitchError(Exception):
    """The session is over."""


def _failure(error: grpc.RpcError) -> SwitchError:
    if error.code() in (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.DEADLINE_EXCEEDED):
        return SwitchError("it does not answer; is simple_switch_grpc running there?")
    return SwitchError(f"it said {error.code().name} {error.details()}; check --p4-device")


@contextmanager
def _expecting_our_program() -> Iterator[None]:
    """Finsy raises ValueError for a table, action or field that the program lacks."""
    try:
        yield
    except ValueError as error:
        raise FlowrttError(
            f"the compiled program is not this release's ({error}); compile it again from {SOURCE}"
        ) from None


class Session:
    """Installs the program. `on_digests` is then called from another thread."""

    def __init__(
        self,
        address: str,
        device: int,
        program: P4Schema,
        on_digests: Callable[[list[Digest]], None],
    ) -> None:
        self._program, self._on_digests = program, on_digests
        self._identity: dict[str, Any] = {"device_id": device, "election_id": _ELECTION_ID}
        self._channel = grpc.insecure_channel(address, [("grpc.enable_http_proxy", 0)])
        self._stub = p4r_grpc.P4RuntimeStub(self._channel)
        self._outbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._arbitrated = threading.Event()
        self.failure: SwitchError | None = None
        self._outbox.put(
            p4r.StreamMessageRequest(arbitration=p4r.MasterArbitrationUpdate(**self._identity))
        )
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()
        try:
            if not self._arbitrated.wait(_TIMEOUT_S) or self.failure:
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
        with _expecting_our_program():
            encoded = [update.encode_update(self._program) for update in updates]
        if encoded:
            self._call(self._stub.Write, p4r.WriteRequest(updates=encoded, **self._identity))

    def read_counters(self, names: Iterable[str]) -> dict[str, dict[int, int]]:
        """Each counter's packets, by index."""
        counts: dict[str, dict[int, int]] = {name: {} for name in names}
        with _expecting_our_program():
            wanted = [P4CounterEntry(name).encode(self._program) for name in counts]
        request = p4r.ReadRequest(device_id=self._identity["device_id"], entities=wanted)
        for response in self._call(lambda *a, **k: list(self._stub.Read(*a, **k)), request):
            for entry in (P4CounterEntry.decode(e, self._program) for e in response.entities):
                counts[entry.counter_id][entry.index or 0] = entry.packet_count
        return counts

    def _call(self, method: Any, request: Any, timeout: float = _TIMEOUT_S) -> Any:
        try:
            return method(request, timeout=timeout)
        except grpc.RpcError as error:
            self.failure = _failure(error)
            raise self.failure from None

    def _install(self) -> None:
        request = p4r.SetForwardingPipelineConfigRequest(
            action=p4r.SetForwardingPipelineConfigRequest.VERIFY_AND_COMMIT,
            config=self._program.get_pipeline_config(),
            **self._identity,
        )
        self._call(self._stub.SetForwardingPipelineConfig, request, _INSTALL_TIMEOUT_S)
        self.write([+P4MulticastGroupEntry(FLOOD_GROUP, replicas=list(_FLOODED_PORTS))])
        # Short lists, because BMv2 checks the timeout only every 100 ms or so.
        batching = {"max_list_size": 4, "max_timeout_ns": 5_000_000, "ack_timeout_ns": 10**9}
        self.write(+P4DigestEntry(digest.alias, **batching) for digest in self._program.digests)

    def _listen(self) -> None:
        try:
            for message in self._stub.StreamChannel(iter(self._outbox.get, None)):
                if message.HasField("digest"):
                    digests = P4DigestList.decode(message, self._program)
                    self._on_digests(digests.data)
                    self._outbox.put(digests.ack().encode_update(self._program))
                elif message.HasField("arbitration"):
                    if message.arbitration.status.code:
                        self.failure = SwitchError(
                            "another controller is primary; stop that one first"
                        )
                    self._arbitrated.set()
            self.failure = self.failure or SwitchError("it closed the connection")
        except grpc.RpcError as error:
            # That is how P4Runtime refuses a bid whose election id a live controller has already.
            is_taken = error.code() == grpc.StatusCode.INVALID_ARGUMENT
            if is_taken and not self._arbitrated.is_set():
                self.failure = SwitchError("another flowrtt controls it; stop that one first")
            self.failure = self.failure or _failure(error)
        self._arbitrated.set()
