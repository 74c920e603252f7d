"""The options of `flowrtt run` for the page."""

import socket
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from flowrtt.common.addresses import HostPort, listening_address, read_pem
from flowrtt.common.text_file import marked_encoding, read_bytes
from flowrtt.errors import FlowrttError

if TYPE_CHECKING:
    from ssl import SSLContext

_SHORTEST_PASSWORD = 8


@dataclass(frozen=True)
class WebSettings:
    """Each field is the command-line option of the same name."""

    web: str | None = None
    web_password_file: str | None = None
    web_cert: str | None = None
    web_key: str | None = None
    web_name: Sequence[str] = ()

    @property
    def address(self) -> HostPort:
        return listening_address(self.web or "")

    @property
    def url(self) -> str:
        return f"http{'s' * bool(self.web_cert)}://{self.address}/"

    def check(self) -> None:
        """Raises FlowrttError for mistakes in the options that show without opening a socket."""
        if not self.web:
            if self != WebSettings():
                raise FlowrttError("the other --web options need --web PORT too")
            return
        if not (self.password() or self.address.is_loopback()):
            raise FlowrttError(
                f"anyone who can reach {self.address} could see your users' traffic; put "
                "a password "
                "in a file, and give --web-password-file FILE"
            )
        self.tls()

    def password(self) -> str | None:
        if not (path := self.web_password_file):
            return None
        data = read_bytes(path, 1)
        try:
            text = data.decode(marked_encoding(data))
        except UnicodeError:
            text = data.decode("cp1252", "replace")
        lines = text.strip().splitlines()
        if len(lines) != 1 or len(lines[0]) < _SHORTEST_PASSWORD:
            raise FlowrttError(
                f"{path} must hold one line: a password of {_SHORTEST_PASSWORD} characters or more"
            )
        return lines[0]

    def tls(self) -> "SSLContext | None":
        if not (self.web_cert or self.web_key):
            return None
        if not (self.web_cert and self.web_key):
            raise FlowrttError("TLS needs both --web-cert and --web-key")
        import ssl

        read_pem(self.web_cert), read_pem(self.web_key)
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        try:
            context.load_cert_chain(self.web_cert, self.web_key, password="")
        except ssl.SSLError:
            raise FlowrttError(
                f"cannot use {self.web_cert} with {self.web_key}; the first must be a certificate, "
                "and the second its key, without a passphrase"
            ) from None
        return context

    def listen(self) -> socket.socket:
        try:
            family, _, _, _, place = socket.getaddrinfo(*self.address, type=socket.SOCK_STREAM)[0]
            return socket.create_server(place, family=family, dualstack_ipv6=place[0] == "::")
        except OSError as error:
            why = (error.strerror or str(error)).partition(" (")[0]
            raise FlowrttError(
                f"cannot serve the page on {self.address}: {why}; choose another --web"
            ) from None
