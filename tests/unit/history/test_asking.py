"""From packets to the history, and asking it by the API, from Python and with the command."""

import csv
import re
from dataclasses import fields
from datetime import UTC, datetime

import pytest

import flowrtt
from flowrtt.capture import analysing
from flowrtt.export.api.schema import SERVICE
from flowrtt.history.calendar import unix_time
from flowrtt.history.recorder import recording
from flowrtt.history.settings import HistorySettings
from flowrtt.settings import Settings
from support.captures import pcap
from support.commands import ROOT, assert_refused, records
from support.provider import ADDRESSES, HOSTILE, provider, write_traffic
from support.quic import pings

MINUTE = 1_700_000_040  # 2023-11-14 22:14 UTC
WHEN = {"since": MINUTE - 60, "until": MINUTE + 60}


def record(folder, settings):
    with (
        analysing(folder / "capture", settings) as controller,
        recording(controller, folder / "history", HistorySettings()),
    ):
        return list(controller.reports())[-1].period


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    """The traffic straddles the start of a minute."""
    folder = tmp_path_factory.mktemp("provider")
    return folder / "history", record(folder, write_traffic(folder, MINUTE - 6))


def test_it_has_the_figures_of_the_totals_and_the_groups(recorded):
    folder, period = recorded
    history = flowrtt.History(folder)
    kept = {p.group: p for p in (*history.history(**WHEN), *history.history(**WHEN, by="group"))}
    assert set(kept) == {None, *ADDRESSES}
    for figures in (period.totals(), *period.groups()):
        own = kept[getattr(figures, "group", None)]
        for name in ("data_bytes", "data_packets", "lost_local", "lost_remote", "side_verdict"):
            assert getattr(own, name) == getattr(figures, name), name
        for name in ("rtt_p50_ms", "local_p50_ms", "remote_p95_ms", "idle_rtt_ms"):
            assert getattr(own, name) == pytest.approx(getattr(figures, name), rel=0.1), name
    hosts = history.history(**WHEN, by="host")
    assert {p.group: p.host for p in hosts} == ADDRESSES
    assert [p.data_bytes for p in hosts] == [kept[p.group].data_bytes for p in hosts]
    first, second = history.history(**WHEN, step="1m")
    assert (first.watched_s, second.start) == (6, MINUTE)


def test_the_interval_does_not_change_it(recorded, tmp_path):
    settings = write_traffic(tmp_path, MINUTE - 6)
    record(tmp_path, Settings(groups=settings.groups, loss=True, interval=7))
    asked = WHEN | {"by": "host", "step": 60}
    assert flowrtt.History(tmp_path / "history").history(**asked) == flowrtt.History(
        recorded[0]
    ).history(**asked)


def test_a_sweep_of_unused_addresses_adds_no_hosts(tmp_path):
    sweep = (pings([None] * 3, hosts=("203.0.113.9", f"10.0.0.{n}")) for n in range(1, 30))
    (tmp_path / "capture").write_bytes(pcap(sorted(p for own in sweep for p in own), epoch=MINUTE))
    assert record(tmp_path, Settings()).totals().data_bytes
    assert flowrtt.History(tmp_path / "history").history(**WHEN, by="host") == []


def test_the_command_ranks_the_worst_first(recorded, in_process):
    def run(*options):
        return in_process(
            "history",
            recorded[0],
            "--since",
            "2023-11-14 22:00",
            "--until",
            "2023-11-14T23:00Z",
            *options,
        )

    header, worst, distant, *_, quiet = run("--by", "groups").stdout.splitlines()
    assert header.split()[-2:] == ["CAUSE", "WHO"]
    assert re.search(rf"poor +bad +good +2  local queueing +{re.escape(HOSTILE)}$", worst)
    assert re.search("0  long remote RTT +Flat 10$", distant)
    assert re.search("- +- +- +0  - +Quiet$", quiet)
    by_name = csv.DictReader(
        run("--by", "host", "--format", "csv", "--sort", "group", "--ascending").stdout.splitlines()
    )
    assert [row["group"] for row in by_name] == [HOSTILE, "Bakery", "Flat 9", "Flat 10", "Quiet"]
    (flat,) = records(
        run("--group", "flat 9", "--step", "all", "--format", "json").stdout, "period"
    )
    assert (flat["rtt_p50_ms"], flat["calls_score"]) == (pytest.approx(24, abs=0.11), 100)
    lines = run("--step", "1m").stdout.splitlines()
    assert len(lines) == 5 and lines[4] == "2023-11-14 22:15  not watched until 2023-11-14 23:00"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--since soon", "is not a time"),
        ("--since 1h --until 2h", "before the end"),
        ("--step 90s", "whole number of minutes"),
        ("--step 1m --since 10y", "longer step"),
        ("--group Bakry", "did you mean 'Bakery'"),
        ("--host 192.168.1", "not an address"),
        ("--host 10.9.9.9", "no host"),
        ("--sort colour", "cannot sort"),
        ("--by link --group Bakery", "whole link"),
    ],
)
def test_mistakes(recorded, in_process, options, words):
    assert_refused(in_process("history", recorded[0], *options.split()), words)


def test_without_a_history(in_process, served, tmp_path):
    assert_refused(in_process("history", tmp_path / "none"), "has no history")
    assert_refused(in_process("history", "--api", served.api), "--history FOLDER")


def test_the_api_includes_the_open_minute(tmp_path, in_process):
    with provider(tmp_path, MINUTE - 3) as running, flowrtt.Client(running.api) as client:
        minutes = client.history(
            since=datetime.fromtimestamp(MINUTE - 60, UTC), until=MINUTE + 60, step="1m"
        )
        assert [period.watched_s for period in minutes] == [3, 6]
        (worst,) = client.history(**WHEN, host=ADDRESSES[HOSTILE])
        assert (worst.group, worst.cause, worst.cause_side) == (HOSTILE, "queueing", "local")
        assert client.link_history(**WHEN) == []
        flows = in_process("flows", "--api", running.api, "--group", "bakery").stdout.splitlines()
        assert len(flows) == 2 and flows[1].endswith("(Bakery)")
        assert_refused(in_process("flows", "--api", running.api, "--group", "Flat9"), "'Flat 9'")


@pytest.mark.parametrize(
    ("text", "seconds_ago"),
    [
        ("now", 0),
        ("90 minutes ago", 5400),
        ("2w", 14 * 86_400),
        ("9:14", 13 * 3600),
        ("Yesterday 22:14", 86_400),
        ("today", 22 * 3600 + 14 * 60),
        ("2023-11-14T23:14+02:00", 3600),
        ("1700000000", 40),
    ],
)
def test_times(text, seconds_ago):
    assert unix_time(text, MINUTE) == MINUTE - seconds_ago


def test_the_proto_and_the_docs_have_every_field():
    names = {field.name for field in fields(flowrtt.Period)}
    assert set(SERVICE.file.message_types_by_name["Period"].fields_by_name) == names
    text = "".join((ROOT / f"docs/{page}.md").read_text() for page in ("history", "sides"))
    assert names - set(re.findall(r"`(\w+)`", text)) == set()
