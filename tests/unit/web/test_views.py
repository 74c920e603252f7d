"""What each view says, as its server sends it."""

import html
import re
from dataclasses import fields

import pytest

from flowrtt import Period
from flowrtt.web import verdict
from support.commands import eventually
from support.provider import ADDRESSES, HOSTILE, fetch, provider

HOUR = "last=1h"


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with provider(tmp_path_factory.mktemp("provider")) as running:
        yield running


def text_of(markup):
    return html.unescape(re.sub("<[^>]*>", "", markup))


@pytest.fixture
def first_cells(running):
    def first_cells(address):
        status, page = fetch(running.url + address)
        assert status == 200
        return [text_of(cell) for cell in re.findall("<tr><td>(.*?)</td>", page)]

    return first_cells


def test_it_opens_on_the_answer(running):
    page = text_of(fetch(f"{running.url}?{HOUR}")[1])
    assert "The link was well, but 1 of 4 groups had trouble." in page
    assert (
        "queueing on the local side" in page and f"Worst off: {HOSTILE} (local queueing)." in page
    )


def test_every_link_leads_to_a_view_and_names_stay_text(running):
    found, waiting = set(), {f"?{HOUR}"}
    while waiting:
        found.add(address := waiting.pop())
        status, page = fetch(running.url + address)
        assert (status, "<img" in page) == (200, False), address
        links = map(html.unescape, re.findall(r'href="\./([^"]*)"', page))
        # Each kind of view is followed in one period only, and in its usual order.
        waiting |= {link for link in links if HOUR in link and "sort" not in link} - found
    views = {address.partition("?")[0] for address in found}
    assert views == {"", "groups", "hosts", "group", "host", "flows", "flow", "link"}


def test_the_ranking_is_searched_and_sorted_by_its_address(first_cells):
    assert (
        first_cells("groups")[:2] == [HOSTILE, "Flat 10"] and first_cells("groups")[-1] == "Quiet"
    )
    assert first_cells("groups?q=FLAT&sort=group") == ["Flat 9", "Flat 10"]
    assert first_cells("groups?sort=-remote&rows=1") == ["Flat 10"]
    assert first_cells("groups?q=192.168.1.1") == ["Bakery"]
    assert first_cells("hosts?q=192.168.1.2/31&sort=-host") == ["192.168.1.3", "192.168.1.2"]
    assert first_cells("hosts?group=Bakery") == [ADDRESSES["Bakery"]]
    assert first_cells("hosts?from=2020-01-01T00:00&to=2020-02-01T00:00") == []


@pytest.mark.parametrize(
    ("query", "ports"),
    [
        ("sort=-rtt-ms", [5004, 5002, 5003, 5001]),
        ("sort=group", [5002, 5001, 5004, 5003]),
        ("q=5003", [5003]),
        ("q=port+5003", [5003]),
        ("q=500", []),
        ("q=203.0.113.9:5001", [5001]),
        ("q=192.168.1.4/30", [5004]),
        ("q=2001:db8::/32", []),
        ("q=flat+tcp&sort=flow", [5003, 5004]),
        ("q=168.1.2", [5002]),
    ],
)
def test_searching_and_sorting_flows(first_cells, query, ports):
    assert [int(re.search(r":(\d+)", cell)[1]) for cell in first_cells(f"flows?{query}")] == ports


def test_a_flows_view_gains_each_second(running):
    address = (
        f"{running.url}flow?src=203.0.113.9&src_port=5001&dst=192.168.1.1&dst_port=80&proto=tcp"
    )

    def points():
        whole = html.unescape(fetch(address)[1]).partition('"name":"whole"')[2]
        return re.search(r'"y":\[(.*?)\]', whole)[1].split(",")

    before = points()
    running.step()
    eventually(lambda: points() == [*before, "22.0"])
    assert "The RTT is measured, by the method 'timestamp'" in fetch(address)[1]


@pytest.mark.parametrize(
    ("address", "status", "words"),
    [
        ("host?name=192.168.1.5", 200, "too little traffic to judge"),
        ("?from=2020-01-01T00:00&to=2020-01-02T00:00", 200, "Nothing was recorded"),
        ("?last=9999y", 200, "The link was well"),
        ("?from=0001-01-01T00:00&to=2999-01-01", 400, "is not a time"),
        ("groups?from=1970-01-02&to=2999-01-01&rows=99999999999999999999", 200, "5 of 5"),
        ("groups?last=soon", 400, "not a length of time"),
        ("groups?from=2020-01-02&to=2020-01-01", 400, "before the end"),
        ("group?name=%3Cb%3E", 400, "no group '<b>'"),
        ("group", 400, "names no group"),
        ("flow?src=1&dst=2&src_port=%C2%B2&dst_port=2", 400, "names no flow"),
        ("flow?src=::1&dst=::2&src_port=1&dst_port=2", 200, "may have ended"),
        ("../../etc/passwd", 404, "no such view"),
    ],
)
def test_unusual_addresses(running, address, status, words):
    found, page = fetch(running.url + address)
    assert found == status and words in text_of(page)


def period(cause=None, side=None, **others):
    known = {"watched_s": 60, "calls_score": 50, "cause": cause, "cause_side": side}
    return Period(**dict.fromkeys(field.name for field in fields(Period)) | known | others)


@pytest.mark.parametrize(
    ("members", "headline"),
    [
        (
            [period()] * 296 + [period("loss", "local")] * 4,
            "The link is well, but 4 of 300 hosts have trouble.",
        ),
        (
            [period("queueing", "remote")] * 2 + [period()],
            "The link has trouble: queueing on the remote side",
        ),
        ([period("queueing", "remote"), period("loss", "local")], "2 of 2 hosts have trouble."),
        ([period("long-rtt", "remote")], "The link is well."),
        ([period(calls_score=None)], "There is packet loss on the local side"),
    ],
)
def test_the_link_is_blamed_only_if_most_hosts_suffer(members, headline):
    assert verdict.of_link(period("loss", "local"), members, "host", True).headline.startswith(
        headline
    )
