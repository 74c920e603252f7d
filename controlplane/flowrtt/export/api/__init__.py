"""The gRPC API: its schema, server and client."""

import os

# This must be set before grpc is imported. Otherwise its log mixes with ours on standard error.
os.environ.setdefault("GRPC_VERBOSITY", "NONE")
