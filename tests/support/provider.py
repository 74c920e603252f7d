"""A small provider's traffic as a capture, with the real history, API and page on top of it."""

import time
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace
from urllib.error import HTTPError
from urllib.request import ProxyHandler, Request, build_opener

from flowrtt.capture import analysing
from flowrtt.export.api.listener import Listener
from flowrtt.export.api.server import serve
from flowrtt.export.api.service import Service
from flowrtt.export.latest import LatestResults
from flowrtt.history.recorder import recording
from flowrtt.history.settings import HistorySettings
from flowrtt.settings import Settings
from flowrtt.web.messages import Setup
from flowrtt.web.process import Feed, serving_page
from flowrtt.web.settings import WebSettings
from support.browsers import free_port
from support.captures import pcap
from support.tcp import MSS, Connection

HOSTILE = '<img src=x onerror=alert(1)> "Smith" & =Sons'
# Each has the local and the remote leg of its download, in seconds, and then its local queue.
CUSTOMERS = {
    "Bakery": (0.002, 0.02, 0),
    HOSTILE: (0.002, 0.02, 0.25),
    "Flat 9": (0.004, 0.02, 0),
    "Flat 10": (0.002, 0.3, 0),
    "Quiet": None,
}
ADDRESSES = {name: f"192.168.1.{n}" for n, name in enumerate(CUSTOMERS, 1)}
SECONDS = 12


def _download(port, address, legs):
    connection = Connection(port, clock=0, hosts=("203.0.113.9", address))
    if not legs:
        return connection.handshake().bulk(1).packets
    local, remote, queue = legs
    rtt = local + remote
    connection.handshake(remote, local).bulk(2, remote, local, rtt)
    rounds = int(SECONDS / (rtt + queue))
    return connection.bulk(rounds, remote, local + queue, 3 * rtt, seq=1 + 20 * MSS).packets


def write_traffic(folder, start):
    """Returns the settings with which to read folder/capture."""
    quoted = {name: name.replace('"', '""') for name in ADDRESSES}
    (folder / "groups").write_text("".join(f'{a},"{quoted[n]}"\n' for n, a in ADDRESSES.items()))
    packets = [
        packet
        for port, (name, legs) in enumerate(CUSTOMERS.items(), 5001)
        for packet in _download(port, ADDRESSES[name], legs)
    ]
    (folder / "capture").write_bytes(pcap(sorted(packets, key=lambda p: p[0]), epoch=start))
    return Settings(groups=str(folder / "groups"), loss=True)


def fetch(url, **headers):
    """The status and the text."""
    try:
        with build_opener(ProxyHandler({})).open(
            Request(url, headers=headers), timeout=60
        ) as found:
            return found.status, found.read().decode()
    except HTTPError as error:
        return error.code, error.read().decode()


@contextmanager
def provider(folder, start=None, **web):
    """It has read 9 s of the traffic, and `step` reads a further second."""
    settings = write_traffic(folder, start or int(time.time()) - 10)
    page, api = WebSettings(str(free_port()), **web), f"unix:{folder}/api"
    with ExitStack() as running:
        controller = running.enter_context(analysing(folder / "capture", settings))
        latest, reports = LatestResults(settings), controller.reports()
        recorder = running.enter_context(
            recording(controller, folder / "history", HistorySettings())
        )
        for _ in range(9):
            latest.post(next(reports))
        running.enter_context(serve(Service(latest, controller, recorder), Listener(api)))
        setup = Setup(page, page.password(), recorder.folder, False, True, 1)
        running.enter_context(serving_page(setup, Feed(latest, controller, recorder).answer))
        yield SimpleNamespace(
            url=page.url, port=page.address.port, api=api, step=lambda: latest.post(next(reports))
        )
