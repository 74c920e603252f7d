"""The page's process: Tornado serves the views, and the files that they need."""

import asyncio
import ctypes
import gzip
import logging
import os
import shutil
import signal
import socket
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from importlib.resources import files
from multiprocessing.connection import Connection
from typing import Any

from tornado.httpserver import HTTPServer
from tornado.iostream import IOStream
from tornado.web import Application, RequestHandler

from flowrtt.errors import FlowrttError
from flowrtt.pages import PLOTLY, asset
from flowrtt.web.access import Access
from flowrtt.web.messages import Setup
from flowrtt.web.source import Source
from flowrtt.web.views import render

MOST_CONNECTIONS, _IDLE_S = 64, 30
_RENDERERS, _MOST_WAITING = 2, 16
_HEADERS = {
    # plotly.js styles its plots inline.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; connect-src 'self'; "
    "style-src 'self' 'unsafe-inline'; img-src data:; form-action 'self'; base-uri 'none'; "
    "frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
    "Server": "flowrtt",
}


class _Guarded(RequestHandler):
    SUPPORTED_METHODS = ("GET",)

    def set_default_headers(self) -> None:
        for name, value in _HEADERS.items():
            self.set_header(name, value)

    def prepare(self) -> None:
        access, client = self.settings["access"], self.request.remote_ip
        if not access.is_our_name(self.request.headers.get("Host", "")):
            self.refuse(403, "This is not one of the page's names. Add it with --web-name NAME.")
        elif access.must_wait(client):
            self.refuse(429, "There have been too many wrong passwords. Wait a few seconds.")
        elif not access.admits(client, self.request.headers.get("Authorization")):
            self.set_header("WWW-Authenticate", 'Basic realm="flowrtt", charset="UTF-8"')
            self.refuse(401, "Give the password of --web-password-file, with any user name.")

    def refuse(self, status: int, why: str) -> None:
        self.set_status(status)
        self.set_header("Content-Type", "text/plain; charset=utf-8")
        self.finish(why + "\n")


class _File(_Guarded):
    def initialize(self, kind: str, packed: bytes) -> None:
        self._kind, self._packed = kind, packed

    def get(self) -> None:
        self.set_header("Content-Type", f"text/{self._kind}; charset=utf-8")
        self.set_header("Cache-Control", "private, no-cache")  # so the browser asks by its ETag
        takes_gzip = "gzip" in self.request.headers.get("Accept-Encoding", "")
        if takes_gzip:
            self.set_header("Content-Encoding", "gzip")
        self.finish(self._packed if takes_gzip else gzip.decompress(self._packed))


class _View(_Guarded):
    _is_abandoned = False

    def on_connection_close(self) -> None:
        self._is_abandoned = True

    async def get(self, path: str) -> None:
        waiting: set[_View] = self.settings["waiting"]
        if len(waiting) >= _MOST_WAITING:
            return self.refuse(503, "The page is busy. Try again in a moment.")
        given = {name: self.get_query_argument(name) for name in self.request.query_arguments}

        def work() -> tuple[int, str]:
            return (503, "") if self._is_abandoned else render(self.settings["source"], path, given)

        waiting.add(self)
        try:
            status, page = await asyncio.wrap_future(self.settings["renderers"].submit(work))
        finally:
            waiting.remove(self)
        self.set_status(status)
        self.finish(page)
        return None


class _BoundedServer(HTTPServer):
    """When it is full, a new connection ends the oldest, so idle ones cannot keep users out."""

    _streams: list[IOStream] = []  # noqa: RUF012  # replaced, and never changed

    def handle_stream(self, stream: IOStream, address: Any) -> None:
        self._streams = [*(own for own in self._streams if not own.closed()), stream]
        if len(self._streams) > MOST_CONNECTIONS:
            self._streams[0].close()
        super().handle_stream(stream, address)


def _files() -> list[Any]:
    def packed(shared: str, own: str) -> bytes:
        text = asset(shared) + (files("flowrtt.web") / own).read_text("utf-8")
        return gzip.compress(text.encode(), mtime=0)

    contents = {
        r"/page\.css": ("css", packed("style.css", "live.css")),
        r"/page\.js": ("javascript", packed("plots.js", "live.js")),
        r"/plotly\.js": ("javascript", PLOTLY.read_bytes()),
    }
    return [
        (path, _File, {"kind": kind, "packed": data}) for path, (kind, data) in contents.items()
    ]


def _give_up_privileges() -> None:
    """It keeps only root's right to read any file, since flowrtt may lie in a user's home."""
    libc, version_3, read_any_file = ctypes.CDLL(None), 0x20080522, 1 << 2
    header, sets = (ctypes.c_uint32 * 2)(version_3, 0), (ctypes.c_uint32 * 6)()
    libc.capget(header, sets)
    kept = sets[1] & read_any_file
    libc.capset(header, (ctypes.c_uint32 * 6)(kept, kept))  # effective, and permitted
    libc.prctl(
        38, 1, 0, 0, 0
    )  # PR_SET_NO_NEW_PRIVS, or a program that root starts would regain all


async def _serve(setup: Setup, connection: Connection, listener: socket.socket, tls: Any) -> None:
    application = Application(
        [*_files(), (r"/(.*)", _View)],
        compress_response=True,
        log_function=lambda _: None,
        access=Access(setup.settings, setup.password),
        source=Source(setup, connection),
        renderers=ThreadPoolExecutor(_RENDERERS),
        waiting=set(),
    )
    limits: dict[str, Any] = {
        "max_header_size": 16_384,
        "max_body_size": 1,
        "body_timeout": _IDLE_S,
    }
    server = _BoundedServer(application, ssl_options=tls, idle_connection_timeout=_IDLE_S, **limits)
    listener.setblocking(False)
    server.add_socket(listener)
    controller_has_gone = asyncio.Event()
    asyncio.get_running_loop().add_reader(0, controller_has_gone.set)
    await controller_has_gone.wait()


def main(feed: int, listener: int) -> None:
    os.nice(10)
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    logging.getLogger("tornado.general").setLevel(logging.CRITICAL)  # it reports clients' mistakes
    connection = Connection(feed)
    with suppress(EOFError):
        setup: Setup = connection.recv()
        try:
            tls = setup.settings.tls()
        except FlowrttError as error:
            sys.exit(f"flowrtt: warning: {error}")
        _give_up_privileges()
        asyncio.run(_serve(setup, connection, socket.socket(fileno=listener), tls))
        if setup.is_temporary:
            shutil.rmtree(setup.folder, ignore_errors=True)
    os._exit(0)  # without waiting for a view that is being made


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
