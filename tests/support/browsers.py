"""Chromium and Firefox, headless, behind the few methods that the tests need."""

import os
import socket
import subprocess
from contextlib import contextmanager

from selenium import webdriver

from support.commands import eventually

# Firefox gets no DNS, so none of its own services can be reached.
_FIREFOX_PREFERENCES = """
user_pref("marionette.port", {port});
user_pref("network.dns.disabled", true);
user_pref("network.trr.mode", 5);
user_pref("network.captive-portal-service.enabled", false);
user_pref("network.connectivity-service.enabled", false);
user_pref("browser.shell.checkDefaultBrowser", false);
"""


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


class Browser:
    def __init__(self, driver, navigate, run):
        self.driver, self._navigate, self.run = driver, navigate, run

    def open(self, url):
        self._navigate(url)
        self.wait()

    def wait(self):
        eventually(lambda: self.run("return 'ready' in document.body.dataset"))

    def find(self, selector):
        return self.driver.find_element("css selector", selector)

    def texts(self, selector):
        shown = "[...document.querySelectorAll(arguments[0])].filter(e => e.checkVisibility())"
        return self.run(f"return {shown}.map(e => e.textContent)", selector)


@contextmanager
def chromium(tool):
    options = webdriver.ChromeOptions()
    options.binary_location = tool("chromium")
    quiet = "background-networking", "component-update", "extensions", "sync", "gpu", "quic"
    for flag in (
        "headless",
        "no-first-run",
        "window-size=1280,900",
        # The browser's own pages would take seconds to load beside ours.
        "disable-features=WebUIOmniboxPopup,WebUIOmniboxAimPopup,PreloadTopChromeWebUI",
        *(f"disable-{q}" for q in quiet),
    ):
        options.add_argument(f"--{flag}")
    if os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    with webdriver.Chrome(options, webdriver.ChromeService(tool("chromedriver"))) as driver:
        yield Browser(driver, driver.get, driver.execute_script)


@contextmanager
def firefox(tool, profile):
    """By Marionette, its own protocol, since Debian has no geckodriver."""
    from marionette_driver.marionette import Marionette

    port = free_port()
    (profile / "user.js").write_text(_FIREFOX_PREFERENCES.format(port=port))
    command = [
        tool("firefox-esr"),
        "--headless",
        "--marionette",
        "--no-remote",
        "--profile",
        profile,
    ]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, env=os.environ | {"HOME": str(profile)}, **quiet) as process:
        try:
            driver = Marionette("127.0.0.1", port=port)
            driver.raise_for_port(timeout=60)
            driver.start_session()
            yield Browser(
                driver,
                driver.navigate,
                lambda js, *given: driver.execute_script(js, given, sandbox=None),
            )
            driver.delete_session()
        finally:
            process.terminate()


@contextmanager
def as_a_phone(browser, is_dark=False):
    """Chromium only."""
    send = browser.driver.execute_cdp_cmd
    screen = {"width": 360, "height": 700, "deviceScaleFactor": 1, "mobile": True}
    scheme = {"name": "prefers-color-scheme", "value": "dark" if is_dark else "light"}
    send("Emulation.setDeviceMetricsOverride", screen)
    send("Emulation.setTouchEmulationEnabled", {"enabled": True})
    send("Emulation.setEmulatedMedia", {"features": [scheme]})
    try:
        yield
    finally:
        send("Emulation.clearDeviceMetricsOverride", {})
        send("Emulation.setTouchEmulationEnabled", {"enabled": False})
        send("Emulation.setEmulatedMedia", {"features": []})


def assert_a_swipe_scrolls(browser):
    """Up and across the first plot, which plotly.js would take for a zoom."""
    plot = "document.querySelector('.js-plotly-plot')"
    browser.run(f"{plot}.scrollIntoView({{block: 'center'}})")
    state = f"return [scrollY, {plot}.layout.xaxis.range, {plot}.getBoundingClientRect().top]"
    scrolled, shown, top = browser.run(state)
    points = [[{"x": 150 + 5 * n, "y": top + 200 - 12 * n}] for n in range(10)]
    for kind, touches in zip(["Start", *["Move"] * 9, "End"], [*points, []], strict=True):
        event = {"type": f"touch{kind}", "touchPoints": touches}
        browser.driver.execute_cdp_cmd("Input.dispatchTouchEvent", event)
    eventually(lambda: browser.run(state)[0] > scrolled + 40, 5)
    assert browser.run(state)[1] == shown


def assert_first_column_stays(browser, table):
    edges = browser.run(
        f"const box = document.querySelector('#{table} .scroll'); box.scrollLeft = 500;"
        "const cell = box.querySelector('td').getBoundingClientRect();"
        "return [box.scrollLeft, cell.left, cell.right, document.documentElement.scrollWidth]"
    )
    assert edges[0] > 100 and edges[1] >= 0 and edges[2] < 200 and edges[3] <= 360
