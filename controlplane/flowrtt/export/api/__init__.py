"""The gRPC API: its schema, server and client."""

import os

# Before grpc loads: its own log would land on standard error, among our messages.
os.environ.setdefault("GRPC_VERBOSITY", "NONE")
