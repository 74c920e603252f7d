"""Where the API listens, and who may connect."""

import grp
import os
import socket
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from flowrtt.common.addresses import DEFAULT_API, HostPort, api_address, grpc_target, read_pem
from flowrtt.errors import FlowrttError

if TYPE_CHECKING:
    import grpc


def _is_bound_to(found: socket.socket, address: Path | HostPort) -> bool:
    name = found.getsockname()
    if isinstance(address, Path):
        return isinstance(name, str) and os.path.abspath(name) == os.path.abspath(address)
    is_tcp = found.family in (socket.AF_INET, socket.AF_INET6) and found.type == socket.SOCK_STREAM
    return is_tcp and name[1] == address.port


@dataclass(frozen=True)
class Listener:
    """Each field is the command-line option of the same name."""

    api: str = DEFAULT_API
    api_group: str | None = None
    api_cert: str | None = None
    api_key: str | None = None
    api_ca: str | None = None
    api_insecure: bool = False

    def check(self) -> None:
        """Raises FlowrttError for mistakes in the options that show without opening a socket."""
        api_address(self.api)
        self._group_id()

    def bind(self, server: "grpc.Server", cleanup: ExitStack) -> None:
        address = api_address(self.api)
        try:
            if isinstance(address, Path):
                self._bind_socket(server, address, cleanup)
            else:
                self._bind_tcp(server, address)
        except OSError as error:
            raise FlowrttError(f"cannot listen on {self.api}: {error.strerror}") from None
        except RuntimeError:  # gRPC gives no reason
            tls = ", and that the key belongs to the certificate" if self.api_cert else ""
            raise FlowrttError(
                f"cannot listen on {self.api}; check that it is ours to use, and free{tls}"
            ) from None

    def hang_up(self) -> None:
        """Ends the clients' connections. gRPC has no call for that, and waits for a client that has
        stopped reading, so its sockets are looked for among the process's descriptors.
        """
        address = api_address(self.api)
        for descriptor in Path("/proc/self/fd").iterdir():
            with suppress(OSError):  # it may have been closed meanwhile
                if not descriptor.is_socket():
                    continue
                with socket.socket(fileno=os.dup(int(descriptor.name))) as found:
                    if _is_bound_to(found, address):
                        found.shutdown(socket.SHUT_RDWR)

    def _bind_socket(self, server: "grpc.Server", path: Path, cleanup: ExitStack) -> None:
        if self.api_cert or self.api_key or self.api_ca:
            raise FlowrttError("TLS is for TCP; give --api HOST:PORT, or drop the TLS options")
        group = self._group_id()
        path.parent.mkdir(0o755, exist_ok=True)
        if path.exists() and not path.is_socket():
            raise FlowrttError(f"{path} exists and is not a socket; choose another --api")
        with socket.socket(socket.AF_UNIX) as probe:  # gRPC would take over a live socket
            if probe.connect_ex(str(path)) == 0:
                raise FlowrttError(f"another program listens on {path}; choose another --api")
        umask = os.umask(0o177)
        try:
            server.add_insecure_port(grpc_target(path))
        finally:
            os.umask(umask)
        cleanup.callback(path.unlink, missing_ok=True)
        if group is not None:
            os.chown(path, -1, group)
            path.chmod(0o660)

    def _group_id(self) -> int | None:
        try:
            return grp.getgrnam(self.api_group).gr_gid if self.api_group else None
        except KeyError:
            raise FlowrttError(
                f"there is no group {self.api_group!r}; create it with groupadd"
            ) from None

    def _bind_tcp(self, server: "grpc.Server", address: HostPort) -> None:
        if self.api_cert and self.api_key and self.api_ca:
            import grpc

            identity = read_pem(self.api_key), read_pem(self.api_cert)
            credentials = grpc.ssl_server_credentials([identity], read_pem(self.api_ca), True)
            server.add_secure_port(str(address), credentials)
        elif self.api_cert or self.api_key or self.api_ca:
            raise FlowrttError("TLS needs all of --api-cert, --api-key and --api-ca")
        elif self.api_insecure or address.is_loopback():
            server.add_insecure_port(str(address))
        else:
            raise FlowrttError(
                f"anyone who can reach {address} could use the API; "
                "give --api-cert, --api-key and --api-ca, or else --api-insecure"
            )
