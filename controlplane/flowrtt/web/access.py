"""Who may see the page."""

import base64
import hmac
import ipaddress
import socket
import time
from contextlib import suppress
from urllib.parse import urlsplit

from flowrtt.web.settings import WebSettings

# After this many wrong passwords, an address gets one more try in each pause.
_FREE_TRIES, _PAUSE_S, _MOST_ADDRESSES = 10, 5, 4096


class Access:
    def __init__(self, settings: WebSettings, password: str | None) -> None:
        own = socket.gethostname()
        names = "localhost", own, f"{own}.local", f"{own}.lan", settings.address.host
        self._names = {_host_in(name) for name in (*names, *settings.web_name)}
        self._password = password
        self._debts: dict[str, float] = {}  # when each address's wrong tries will be forgiven

    def is_our_name(self, host_header: str) -> bool:
        """Another site can point a name of its own at us, and then read the page with its visitors'
        browsers. It cannot do so with an address.
        """
        host = _host_in(host_header)
        with suppress(ValueError):
            return bool(ipaddress.ip_address(host))
        return bool(host) and host in self._names

    def must_wait(self, client: str) -> bool:
        return self._debts.get(client, 0) > time.monotonic() + (_FREE_TRIES - 1) * _PAUSE_S

    def admits(self, client: str, authorization: str | None) -> bool:
        """By HTTP's Basic scheme, with any user name."""
        if self._password is None:
            return True
        if authorization is None:  # a browser's first request has none
            return False
        scheme, _, encoded = authorization.partition(" ")
        with suppress(ValueError):
            given = base64.b64decode(encoded).partition(b":")[2]
            if scheme.lower() == "basic" and hmac.compare_digest(given, self._password.encode()):
                return True
        debt = max(self._debts.pop(client, 0), time.monotonic()) + _PAUSE_S
        if len(self._debts) >= _MOST_ADDRESSES:
            del self._debts[next(iter(self._debts))]
        self._debts[client] = debt
        return False


def _host_in(text: str) -> str:
    """Of `name`, `name:port` or a URL."""
    with suppress(ValueError):
        parts = urlsplit(text if "//" in text else f"//{text}")
        return "" if "@" in text else (parts.hostname or "").rstrip(".")
    return ""
