"""The report, in a real browser."""

import json

import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By

from flowrtt_lab.recording import part
from flowrtt_lab.synthetic import Flows
from support import browsers
from support.captures import STEADY, pcap
from support.commands import assert_refused, eventually, flowrtt
from support.sites import LAN, QUEUE_S, WAN, capture_of, transfer
from support.tcp import MSS, Connection, sent_by

pytestmark = pytest.mark.untimed


@pytest.fixture(scope="module")
def chromium(tool):
    with browsers.chromium(tool) as own:
        yield own


@pytest.fixture
def browser(chromium):
    return chromium.driver


@pytest.fixture
def show(in_process, browser, tmp_path):
    def show(capture, *flags, run=in_process, **options):
        assert run("report", capture, *flags, "-o", tmp_path / "r.html", **options).returncode == 0
        browser.get((tmp_path / "r.html").as_uri())
        eventually(lambda: browser.execute_script("return 'ready' in document.body.dataset"))
        assert not browser.get_log("browser")
        return browser.find_element(By.ID, "findings").text

    return show


def test_it_sorts_and_needs_nothing_else(browser, show, tmp_path):
    name = "<img src=x onerror=alert(1)> $flows.pcap.gz"
    (tmp_path / name).symlink_to(part(STEADY, ".pcap.gz"))
    assert "No loss was found" in show(tmp_path / name)
    assert browser.find_element(By.TAG_NAME, "h1").text == name
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0
    assert len(browser.find_elements(By.CSS_SELECTOR, "#flow .js-plotly-plot")) == 6

    table = browser.find_element(By.ID, "flows")

    def ports_after_a_click(title):
        table.find_element(By.XPATH, f".//button[text()='{title}']").click()
        names = [cell.text for cell in table.find_elements(By.CSS_SELECTOR, "td:first-child")]
        assert sum(name.endswith(" quic") for name in names) == 2
        return [name[-4:] for name in names if not name.endswith(" quic")]

    assert ports_after_a_click("Median RTT ms") == ["5004", "5002", "5003", "5001"]
    assert ports_after_a_click("Median RTT ms") == ["5001", "5003", "5002", "5004"]
    assert set(ports_after_a_click("Queue far")[2:]) == {"5003", "5004"}  # unknown comes last
    explained = [
        term.get_attribute("textContent") for term in table.find_elements(By.TAG_NAME, "dt")
    ]
    assert explained == [title.text for title in table.find_elements(By.TAG_NAME, "th")]


def test_filtering_and_a_flows_plots_and_zooming(browser, show):
    show(part(STEADY, ".pcap.gz"))
    browser.find_element(By.CSS_SELECTOR, "#flows input").send_keys(":5002")
    (link,) = (a for a in browser.find_elements(By.CSS_SELECTOR, "#flows a") if a.is_displayed())
    link.click()
    eventually(lambda: browser.find_element(By.CSS_SELECTOR, "#flow h3").text == link.text)
    panels = "[...document.querySelectorAll('#flow .js-plotly-plot')]"

    def spans():
        ranges = browser.execute_script(f"return {panels}.map(panel => panel.layout.xaxis.range)")
        return [end - start for start, end in ranges]

    eventually(lambda: len(spans()) == 6)
    assert all(15 < seconds < 25 for seconds in spans()[:4])
    area = browser.find_element(By.CSS_SELECTOR, "#flow .nsewdrag")
    webdriver.ActionChains(browser).drag_and_drop_by_offset(area, 60, 0).perform()
    eventually(lambda: max(spans()[:4]) < 6)


def test_the_first_sentence_is_the_answer(browser, show, tmp_path):
    (tmp_path / "g").write_text(f"{LAN},</script><b>Shop")
    both = transfer(1, queue_s=QUEUE_S), transfer(2, upload=False, queue_s=QUEUE_S)
    found = show("-", "--groups", tmp_path / "g", run=flowrtt, input=capture_of(*both)).splitlines()
    assert found[0] == "The trouble is on the remote side, which has queueing."
    assert "2 flows, with 100% of the bytes" in found[1]
    assert "</script><b>Shop" in browser.find_element(By.ID, "groups").text


def test_it_claims_no_more_than_it_knows(show):
    found = show("-", input=capture_of(sent_by(LAN, transfer(1, queue_s=QUEUE_S))))
    assert found.startswith("No loss was found on either side, but queueing is unknown.")

    mice = (
        Connection(n, hosts=(LAN, "192.168.1.6")).handshake(1e-5, 1e-5).bulk(1, 1e-5, 1e-5, 1e-3, 1)
        for n in range(10, 20)
    )
    found = show("-", input=capture_of(transfer(1), *(mouse.packets for mouse in mice)))
    assert "typically takes 32.0 ms" in found and "proxy" not in found

    proxied = Connection(hosts=(LAN, WAN)).handshake(1e-4, 0.08).bulk(9, 1e-4, 1e-4, 0.1, window=1)
    assert "nearby, though handshakes took up to 80 ms" in show(
        "-", input=capture_of(proxied.packets)
    )


def test_findings_name_the_side(show):
    connection = Connection(clock=0).handshake().bulk(20)
    for n in (13, 53, 93, 133):  # these pass 20 ms late, with a new timestamp
        time = 0.04 + n // 10 * 0.04 + 0.003
        connection.packets = [p for p in connection.packets if abs(p[0] - time) > 1e-6]
        connection.client(time + 0.02, 1 + n * MSS, length=MSS)
    found = show("-", input=pcap(sorted(connection.packets)))
    assert found.startswith("Packets are lost between the senders and the capture point: 4 of 200")


def test_captures_with_next_to_nothing(show):
    assert "no flow" in show("-", input=pcap([]))
    assert "1 flow carried" in show("-", input=pcap(Connection().client(0, 1, length=9).packets))


def test_a_million_packets_stay_under_five_megabytes(show, tmp_path):
    Flows(2500, window=4).write(tmp_path / "big.pcap", 1_000_000)
    assert "2,500 flows" in show(tmp_path / "big.pcap")
    assert (tmp_path / "r.html").stat().st_size < 5_000_000


def test_it_never_overwrites_the_capture(in_process, tmp_path):
    (tmp_path / "c").write_bytes(pcap([]))
    assert_refused(in_process("report", tmp_path / "c", "-o", tmp_path / "c"), "the capture itself")
    assert_refused(
        in_process("report", tmp_path / "c", "-o", tmp_path / "no" / "r"), "cannot write"
    )


def plots(browser):
    data = json.loads(browser.find_element(By.ID, "data").get_attribute("textContent"))
    return {plot["title"]: plot for plot in data["overview"]}


def row_of(chromium, table, number=0):
    cells = chromium.texts(f"#{table} tbody tr:nth-child({number + 1}) td")
    return dict(zip(chromium.texts(f"#{table} th"), cells, strict=True))


def test_idle_seconds_have_no_traffic_and_long_gaps_are_cut(browser, chromium, show):
    bursts = (transfer(n, start=start, rounds=20) for n, start in enumerate((0, 5, 10, 9e5), 1))
    show("-", input=capture_of(*bursts))
    traffic = plots(browser)["Traffic"]
    (upload,) = traffic["traces"]
    assert upload["y"][:6] == [1.6, 0] * 3 and upload["x"][:5] == [0, 1, 5, 6, 10]
    assert upload["x"][-1] < 15 and traffic["gaps"][0][2] == "10 days"
    assert "starts on 2023-11-1" in chromium.texts("h1 + p")[0]
    assert "lasts 10 days" in chromium.texts("h1 + p")[0]


def test_what_was_not_seen_is_not_shown_as_a_measurement(chromium, show):
    found = show("-", input=capture_of(sent_by(LAN, transfer(1, rounds=200))))
    assert "not measured, but estimated by 'tracker', with a mean confidence of 0." in found
    flow, totals = row_of(chromium, "flows"), row_of(chromium, "groups")
    assert (flow["Seen"], flow["Method"], flow["Median RTT ms"][:3]) == (
        "this way only",
        "tracker",
        "≈ 3",
    )
    assert flow["Verdict"] == totals["Verdict"] == "no loss, queues unknown"
    assert "Up b/s" in totals and "Down b/s" not in totals


def test_acks_alone(chromium, show):
    download = Connection(clock=0, hosts=(WAN, LAN)).bulk(200).packets
    assert "only the ACKs were seen" in show("-", input=capture_of(sent_by(LAN, download)))
    assert row_of(chromium, "flows")["Seen"] == "ACKs only"


def test_the_findings_have_the_tables_figures(chromium, show):
    lossy = Connection(3, clock=0, hosts=(LAN, WAN)).handshake().bulk(20)
    lossy.packets = [p for p in lossy.packets if abs(p[0] - 0.083) > 1e-6]
    lossy.client(0.103, 1 + 13 * MSS, length=MSS)
    found = show("-", input=capture_of(transfer(1, rounds=60), lossy.packets))
    totals = row_of(chromium, "groups")
    assert found.startswith("No notable loss") and f"lost ({totals['Loss']})" in found
    assert f"typically takes {totals['RTT ms']} ms" in found
    headings = " ".join(chromium.texts("th, dd, td")).lower()
    assert "queue remote" in headings and not {"near", "far"} & set(headings.split())


def test_a_queue_that_stood_from_the_start(chromium, show):
    whole = transfer(1, queue_s=QUEUE_S)
    assert "at least" not in show("-", input=capture_of(whole))
    assert "remote side, for at least" in show("-", input=capture_of(whole[43:]))
    assert row_of(chromium, "flows")["Queue remote"].startswith("≥")


def test_the_filter_knows_ports_and_prefixes(browser, chromium, show):
    ends = {443: "192.168.1.1", 4430: "192.168.1.10", 44: "192.168.2.1", 5: "fd00:0:0:1::443"}
    flows = (transfer(p, a, "2001:db8::9" if ":" in a else WAN, rounds=11) for p, a in ends.items())
    show("-", input=capture_of(*flows))
    box = browser.find_element(By.CSS_SELECTOR, "#flows input")
    for words, ports in {
        "443": {443},
        "port 44": {44},
        "192.168.1.1": {443},
        "192.168.1.0/24": {443, 4430},
        "192.168.0.0/16 :4430": {4430},
        "192.168.1.1:44": set(),
        "fd00::/32": {5},
        "fd00:0:0:2::/64": set(),
        "[fd00:0:0:1::443]:5": {5},
        "168.2": {44},
    }.items():
        box.clear()
        box.send_keys(words)
        names = chromium.texts("#flows td:first-child")
        assert {int(name.split()[0].rpartition(":")[2]) for name in names} == ports, words


def test_on_a_phone(chromium, show):
    with browsers.as_a_phone(chromium):
        show(part(STEADY, ".pcap.gz"))
        browsers.assert_first_column_stays(chromium, "flows")
        browsers.assert_a_swipe_scrolls(chromium)
