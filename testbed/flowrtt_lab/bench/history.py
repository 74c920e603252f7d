"""The size of a month's history, and how long the page takes over each view of it."""

import socket
import tempfile
import time
from multiprocessing.connection import Connection
from pathlib import Path
from statistics import median
from urllib.request import ProxyHandler, build_opener

from flowrtt.history.calendar import DAY_S, MINUTE_S, hour_of, time_text
from flowrtt.history.database import FILE_NAME
from flowrtt.history.settings import HistorySettings
from flowrtt.history.store import Store
from flowrtt.web.messages import ASK_FLOWS, Setup, Status
from flowrtt.web.process import serving_page
from flowrtt.web.settings import WebSettings
from flowrtt_lab.made_up_history import Customers

GROUPS, DAYS = 1000, 30
_HOURS_OF_MINUTES = 36  # The week that is kept by default would take over five minutes to write.
_VIEWS = "", "groups", "hosts", "group?name=Customer+7", "host?name=100.64.3.9", "link"


def _start_of_minutes(now: int) -> int:
    return hour_of(now - _HOURS_OF_MINUTES * 3600)[0]


def write_month(folder: Path, now: int) -> None:
    """All but the last hours are written an hour at a time."""
    customers, settings = Customers(GROUPS, {7, 300, 650, 999}), HistorySettings()
    start, recent = hour_of(now - DAYS * DAY_S)[0], _start_of_minutes(now)
    file, hours, seconds = folder / FILE_NAME, 0, []
    with Store(folder, settings) as store:
        for hour in customers.minutes(start, recent, 60):
            store.add(hour)
            hours += 1
        earlier_bytes = file.stat().st_size
        for minute in customers.minutes(recent, now):
            before = time.perf_counter()
            store.add(minute)
            seconds.append(time.perf_counter() - before)
    size = file.stat().st_size
    # Each of the hours was stored as a minute too.
    missing_minutes = settings.history_minutes / MINUTE_S - len(seconds) - hours
    full_size = size + missing_minutes * (size - earlier_bytes) / len(seconds)
    print(
        f"  {size / 1e6:,.0f} MB with {_HOURS_OF_MINUTES} hours of minutes, which extrapolates to "
        f"{full_size / 1e6:,.0f} MB with as many as are kept by default"
    )
    print(
        f"  writing a minute: {1000 * median(seconds):.0f} ms, and at most "
        f"{1000 * max(seconds):.0f} ms"
    )


def answer_as_if_idle(connection: Connection) -> None:
    connection.send([] if connection.recv_bytes() == ASK_FLOWS else Status([], [], []))


def _periods(now: int) -> dict[str, str]:
    """The last two have edges that whole hours and days do not fit."""

    def between(since: int, until: int) -> str:
        return "from={}&to={}".format(*(time_text(t).replace(" ", "T") for t in (since, until)))

    day = _start_of_minutes(now)
    usual = {last: f"last={last}" for last in ("now", "1h", "6h", "24h", "7d", "30d", "1y")}
    return usual | {
        "35 hours": between(day + 60, day + 35 * 3600 - 60),
        "29 days": between(now - 29 * DAY_S, now - 60),
    }


def time_views(folder: Path, now: int) -> None:
    with socket.create_server(("127.0.0.1", 0)) as free:
        settings = WebSettings(str(free.getsockname()[1]))
    opener = build_opener(ProxyHandler({}))

    def seconds(address: str) -> float:
        before = time.perf_counter()
        opener.open(settings.url + address, timeout=60).read()
        return time.perf_counter() - before

    with serving_page(Setup(settings, None, folder, False, True, 1), answer_as_if_idle):
        seconds("flows")  # the server starts
        print(
            f"  {'seconds for':<12}",
            *(f"{view.partition('?')[0] or 'overview':>8}" for view in _VIEWS),
        )
        for name, period in _periods(now).items():
            addresses = (view + "?&"["?" in view] + period for view in _VIEWS)
            print(
                f"  {name:<12}",
                *(f"{median(seconds(a) for _ in range(3)):8.2f}" for a in addresses),
            )


def run() -> None:
    print(
        f"History: {DAYS} days of {GROUPS:,} made-up groups with a host each, all busy every minute"
    )
    with tempfile.TemporaryDirectory() as folder:
        write_month(Path(folder), now := int(time.time()))
        time_views(Path(folder), now)
