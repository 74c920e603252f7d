"""The live page, in Chromium and in Firefox."""

import pytest
from selenium.webdriver import Keys

from support import browsers
from support.commands import eventually
from support.provider import HOSTILE, provider

pytestmark = pytest.mark.untimed
NAMES = "td:first-child"


@pytest.fixture(scope="module")
def chromium(tool):
    with browsers.chromium(tool) as browser:
        yield browser


@pytest.fixture(scope="module")
def firefox(tool, tmp_path_factory):
    with browsers.firefox(tool, tmp_path_factory.mktemp("profile")) as browser:
        yield browser


@pytest.fixture(params=["chromium", "firefox"])
def browser(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def running(tmp_path):
    with provider(tmp_path) as running:
        yield running


def follow(browser, selector):
    browser.find(selector).send_keys(Keys.ENTER)
    browser.wait()


def test_from_the_answer_to_a_flow_by_keyboard(browser, running):
    browser.open(f"{running.url}?last=1h")
    assert browser.texts("#findings p") == ["The link was well, but 1 of 4 groups had trouble."]
    follow(browser, "#findings a")
    assert browser.texts("h1") == [HOSTILE] and browser.run("return document.images.length") == 0
    assert browser.run("return document.activeElement.tagName") == "H1"
    assert browser.texts(".tiles b")[:3] == ["poor", "bad", "good"]
    assert len(browser.texts(".js-plotly-plot")) == 4
    follow(browser, "#flows td a")
    points = "return document.querySelector('.js-plotly-plot').data[0].y.length"
    before = browser.run(points)
    running.step()
    eventually(lambda: browser.run(points) == before + 1)
    browser.run("history.back()")
    eventually(lambda: browser.texts("h1") == [HOSTILE])
    loaded = browser.run("return performance.getEntriesByType('resource').map(e => e.name)")
    assert loaded and all(name.startswith(running.url) for name in loaded)


def test_a_search_and_an_order_can_be_sent_to_someone(browser, running):
    browser.open(f"{running.url}groups?last=1h")
    assert len(browser.texts("#heat > a")) == 5 and browser.texts("#heat .most")
    browser.find("h1").send_keys("/")
    assert browser.run("return document.activeElement.type") == "search"
    browser.find("input[type=search]").send_keys("flat")
    eventually(lambda: browser.texts(NAMES) == ["Flat 10", "Flat 9"])
    follow(browser, "th a")
    assert browser.texts(NAMES) == ["Flat 9", "Flat 10"]
    follow(browser, ".period + .note a")
    address = browser.run("return location.href")
    assert "from=" in address and "last=" not in address
    browser.open(f"{running.url}link")
    browser.open(address)
    assert browser.texts(NAMES) == browser.texts("#heat > a") == ["Flat 9", "Flat 10"]


def test_refreshing_keeps_what_is_typed_and_says_when_it_fails(browser, tmp_path):
    with provider(tmp_path) as running:
        browser.open(f"{running.url}flows")
        browser.find("input[type=search]").send_keys("bakery")
        eventually(lambda: len(browser.texts(NAMES)) == 1)
        count = "return performance.getEntriesByType('resource').length"
        before = browser.run(count)
        eventually(lambda: browser.run(count) > before)
        assert browser.run("return document.activeElement.value") == "bakery"
    eventually(lambda: "does not answer" in "".join(browser.texts("#status")))


def test_on_a_dark_phone(chromium, running):
    chromium.driver.get_log("browser")
    with browsers.as_a_phone(chromium, is_dark=True):
        for view in ("groups", "flows", "link", "?last=1h"):
            chromium.open(running.url + view)
            assert chromium.run("return document.documentElement.scrollWidth") <= 360, view
        assert (
            chromium.run("return getComputedStyle(document.body).backgroundColor")
            == "rgb(20, 25, 31)"
        )
        assert (
            chromium.run("return document.querySelector('.js-plotly-plot').layout.paper_bgcolor")
            == "#14191f"
        )
        browsers.assert_first_column_stays(chromium, "groups")
        browsers.assert_a_swipe_scrolls(chromium)
    assert not [
        entry for entry in chromium.driver.get_log("browser") if running.url in entry["message"]
    ]
