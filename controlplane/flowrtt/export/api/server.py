"""The gRPC server, with health checks and reflection."""

import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import Any

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from flowrtt.errors import FlowrttError
from flowrtt.export.api.listener import Listener
from flowrtt.export.api.schema import SERVICE, Message, message_class
from flowrtt.export.api.service import MAX_WATCHERS, Service

_GRACE_S = 1
MOST_CONNECTIONS, _MOST_CALLS = 64, 256
_OPTIONS = {
    "grpc.so_reuseport": 0,
    "grpc.max_allowed_incoming_connections": MOST_CONNECTIONS,
    "grpc.server_handshake_timeout_ms": 10_000,
    "grpc.max_connection_idle_ms": 60_000,  # a client connects again by itself
    # A client that has stopped or vanished answers no ping, and loses its connection.
    "grpc.keepalive_time_ms": 60_000,
    "grpc.keepalive_timeout_ms": 60_000,
}


def _handler(service: Service, method: Any) -> "grpc.RpcMethodHandler[Message, Message]":
    answer = getattr(service, re.sub("(?<!^)(?=[A-Z])", "_", method.name).lower())
    response = message_class(method.output_type)

    def stream(request: Message, context: grpc.ServicerContext) -> Iterator[Message]:
        try:
            result = answer(request, context)
            for fields in result if method.server_streaming else [result]:
                yield response(**fields)
        except FlowrttError as error:
            context.abort(grpc.StatusCode.INVALID_ARGUMENT, str(error))

    codecs = message_class(method.input_type).FromString, response.SerializeToString
    if method.server_streaming:
        return grpc.unary_stream_rpc_method_handler(stream, *codecs)
    return grpc.unary_unary_rpc_method_handler(lambda *call: next(stream(*call)), *codecs)


@contextmanager
def serve(service: Service, listener: Listener) -> Iterator[None]:
    handlers = {method.name: _handler(service, method) for method in SERVICE.methods}
    server = grpc.server(
        ThreadPoolExecutor(MAX_WATCHERS + 8),  # each watcher holds a thread, so add spares
        [grpc.method_handlers_generic_handler(SERVICE.full_name, handlers)],
        options=list(_OPTIONS.items()),
        maximum_concurrent_rpcs=_MOST_CALLS,
    )
    checks = health.HealthServicer()
    checks.set(SERVICE.full_name, health_pb2.HealthCheckResponse.SERVING)
    health_pb2_grpc.add_HealthServicer_to_server(checks, server)
    names = [SERVICE.full_name, health.SERVICE_NAME, reflection.SERVICE_NAME]
    reflection.enable_server_reflection(names, server)
    with ExitStack() as cleanup:
        listener.bind(server, cleanup)
        server.start()
        try:
            yield
        finally:
            checks.enter_graceful_shutdown()
            stopped = server.stop(_GRACE_S)
            if not stopped.wait(_GRACE_S):
                listener.hang_up()
                stopped.wait()
