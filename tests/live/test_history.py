"""The history and the page of a real controller, and what they survive."""

import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from flowrtt import History
from flowrtt.history.settings import HistorySettings
from flowrtt.history.store import Store
from flowrtt.history.writer import Writer
from flowrtt_lab.made_up_history import Customers
from flowrtt_lab.monitor import Monitor
from flowrtt_lab.topology import NEAR
from support.browsers import free_port
from support.commands import eventually
from support.live import assert_measured, transfer
from support.provider import fetch

pytestmark = pytest.mark.untimed
URL = "http://127.0.0.1:17789/"


def page_process(monitor):
    children = Path(f"/proc/{monitor.process.pid}/task").glob("*/children")
    return next((int(pid) for path in children for pid in path.read_text().split()), None)


def has_ended(pid):
    status = Path(f"/proc/{pid}/status")
    return not status.exists() or "(zombie)" in status.read_text()


def test_a_restart_adds_to_the_history(veth, tmp_path):
    options = "-i", NEAR, "--local", veth.scenario.sender, "--history", str(tmp_path)
    sizes = []
    for _ in range(2):
        with Monitor(veth.router, *options) as monitor:
            transfer(veth)
            sizes.append(assert_measured(monitor)[0]["data_bytes"])
    (host,) = History(tmp_path).history(by="host")
    assert host.host == veth.scenario.sender and host.rtt_p50_ms
    assert host.upload_bps * host.watched_s / 8 == pytest.approx(sum(sizes), rel=0.02)
    assert sum(sizes) <= host.data_bytes < 1.01 * sum(sizes)


def test_the_controller_neither_waits_for_the_page_nor_needs_it(veth):
    with Monitor(veth.router, "-i", NEAR, "--web", "17789") as monitor:
        with veth.router.entered():
            assert "--history FOLDER" in fetch(URL)[1]
        page = page_process(monitor)
        capabilities = re.search(r"CapPrm:\s(\w+)", Path(f"/proc/{page}/status").read_text())[1]
        assert int(capabilities, 16) <= 4  # only CAP_DAC_READ_SEARCH
        os.kill(page, signal.SIGSTOP)
        transfer(veth)
        eventually(lambda: monitor.of_type("summary"))
        os.kill(page, signal.SIGKILL)
        with veth.router.entered():
            assert fetch(f"{URL}flows")[0] == 200
        assert any("starting it again" in message for message in monitor.messages)
        page = page_process(monitor)
        assert_measured(monitor)
    assert has_ended(page)


def test_kill_9_leaves_no_page_and_no_temporary_history(veth, tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    with Monitor(veth.router, "-i", NEAR, "--web", "17789") as monitor:
        with veth.router.entered():
            assert fetch(URL)[0] == 200
        page = page_process(monitor)
        assert list(tmp_path.iterdir())
        monitor.process.kill()
        eventually(lambda: has_ended(page))
    assert not list(tmp_path.iterdir())


def test_minutes_wait_out_a_full_disk(kernel, tmp_path, caplog):
    start, customers = int(time.time()) // 60 * 60 - 600, Customers(300)
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=2m", "tmpfs", tmp_path], check=True)
    try:
        with Store(tmp_path / "h", HistorySettings()) as store:
            store.add(next(customers.minutes(start, start + 60)))
        subprocess.run(["dd", "if=/dev/zero", f"of={tmp_path}/filler"], capture_output=True)
        with Store(tmp_path / "h", HistorySettings()) as store, Writer(store) as writer:
            for minute in customers.minutes(start + 60, start + 240):
                writer.add(minute)
            eventually(lambda: "the disk is full" in caplog.text)
            assert History(tmp_path / "h").history()[0].watched_s == 60
            (tmp_path / "filler").unlink()
            eventually(lambda: not writer.waiting())
        assert History(tmp_path / "h").history()[0].watched_s == 240
    finally:
        subprocess.run(["umount", tmp_path], check=True)


def test_the_demo_finds_the_flat_with_bad_wifi(kernel):
    port = free_port()
    command = [
        sys.executable,
        "-m",
        "flowrtt_lab",
        "demo-web",
        "--port",
        str(port),
        "--seconds",
        "90",
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as demo:
        try:
            assert "5 flats" in demo.stdout.readline()
            worst = r"Worst off: <a[^>]*>Flat 3</a> \((long )?local"
            eventually(lambda: re.search(worst, fetch(f"http://127.0.0.1:{port}/")[1]), 80, 1)
            assert "60.0Mb/s" in fetch(f"http://127.0.0.1:{port}/link")[1]
        finally:
            demo.terminate()
