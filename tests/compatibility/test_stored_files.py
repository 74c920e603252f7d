"""What users stored with a release still opens, whole. Never change the files in version-1."""

import csv
import json
import socket
import struct
import time
import tomllib
from dataclasses import asdict
from pathlib import Path

import pytest

from flowrtt import read
from flowrtt.aqm.running_policy import RunningPolicy
from flowrtt.aqm.settings import AqmSettings
from flowrtt.aqm.trace import Trace
from flowrtt.capture import analysing
from flowrtt.cli.options import parse_arguments
from flowrtt.export.pinned_map import PinnedMap
from flowrtt.policy import FlowState, LinkState, Verdict
from flowrtt.settings import Settings, from_options
from flowrtt_lab.accuracy.scoring import score
from flowrtt_lab.accuracy.views import viewed
from flowrtt_lab.recording import read_truth
from flowrtt_lab.scenario import load_scenario
from support.commands import dump_map, flowrtt

STORED = Path(__file__).with_name("version-1")
CAPTURE = STORED / "recording.pcap.gz"


def assert_holds(now, stored):
    """`now` has all that was stored, and perhaps more."""
    if isinstance(stored, dict):
        for key, value in stored.items():
            assert_holds(now[key], value)
    elif isinstance(stored, list):
        for pair in zip(now, stored, strict=True):
            assert_holds(*pair)
    else:
        assert now == stored


def test_a_configuration():
    arguments = parse_arguments(["run", "--config", str(STORED / "flowrtt.toml")])
    stored = tomllib.loads((STORED / "flowrtt.toml").read_text())
    assert_holds(vars(arguments), {key.replace("-", "_"): value for key, value in stored.items()})
    assert from_options(Settings, arguments).for_data_plane().ale_width_us == 2000
    aqm = from_options(AqmSettings, arguments)
    assert (aqm.rate_bps, aqm.policy.parameters["target_ms"]) == (30e6, 5)


def test_a_scenario_means_what_it_meant():
    """The recording's description is the scenario as that release understood it."""
    understood = json.loads((STORED / "recording.json").read_text())
    del understood["sender"], understood["receiver"]
    for flow in understood["flows"]:
        del flow["dropped_near"], flow["dropped_far"]
    assert_holds(asdict(load_scenario(STORED / "scenario.toml")), understood)


def test_a_policy_file():
    policy = RunningPolicy(str(STORED / "policy.py"), {"target_ms": 7})
    flow = FlowState(3, "192.0.2.1", 1, "192.0.2.2", 2, 50, 1, 1e6, 6250, 0, 4e6, 10)
    flags = {"signal": True, "repeat": True, "drop": True}
    expected = Verdict(probability=0.25, min_queue_ms=7, min_rate_bps=1e6, **flags)
    assert policy.decide(LinkState(9, 0.05, 1e6, 2e6, 20), [flow]) == {3: expected}


def test_a_groups_file_whose_other_columns_were_ignored():
    groups = read(CAPTURE, groups=str(STORED / "groups.csv")).groups
    found = {group.group: group.in_totals for group in groups}
    assert found == {"Head office": True, "Smith; Jones & Co": False}


def test_a_policy_trace_is_still_written_so():
    stored, lines = json.loads((STORED / "trace.jsonl").read_text()), []
    verdicts = {f["id"]: Verdict(**f["verdict"]) for f in stored["flows"] if f["verdict"]}
    flows = [FlowState(**{k: v for k, v in f.items() if k != "verdict"}) for f in stored["flows"]]
    Trace(lines.extend).add(LinkState(**stored["link"]), flows, verdicts)
    assert_holds(json.loads(*lines), stored)


def test_a_recording():
    recording = STORED / "recording"
    truth = read_truth(recording)
    assert (len(truth) > 300, truth[-1].dst_port) == (True, 443)
    with viewed(recording, "two-way") as capture:
        assert score(recording, read(capture).flows).percentages() == [100, 100, 0, 0]


def test_json_lines_give_the_same_facts():
    """Estimates may improve. Names, counts and the handshake's RTT may not change."""
    facts = "src", "src_port", "dst", "dst_port", "proto", "end", "data_packets", "data_bytes"

    def summaries(text):
        found = (r for r in map(json.loads, text.splitlines()) if r["type"] == "summary")
        return sorted([r[name] for name in (*facts, "handshake_rtt_ms")] for r in found)

    now = flowrtt("read", CAPTURE, "--format", "jsonl", "--interval", "8").stdout
    assert summaries(now) == summaries((STORED / "records.jsonl").read_text()) != []


def test_new_rows_can_be_appended_to_a_stored_csv():
    """`flowrtt run -o` appends without a new header."""
    stored = (STORED / "records.csv").read_text().splitlines()
    new = flowrtt("read", CAPTURE, "--format", "csv", "--interval", "8").stdout.splitlines()[1:]

    def sizes(lines):
        rows = csv.DictReader([stored[0], *lines])
        return sorted((r["type"], r["src_port"], r["time"], r["data_bytes"]) for r in rows)

    assert sizes(new) == sizes(stored[1:])


def test_the_pinned_maps_layout(pin):
    with analysing(CAPTURE, Settings()) as controller, PinnedMap(pin, 16) as pinned:
        report = list(controller.reports())[8]
        before_ns = time.monotonic_ns()
        pinned.post(report)
        entries = dump_map(pin)
    (flow,) = (flow for flow in report.flows() if flow.dst_port == 443)
    addresses = (socket.inet_pton(socket.AF_INET6, f"::ffff:{a}") for a in (flow.src, flow.dst))
    key = struct.pack("!16s16sHH", *addresses, flow.src_port, 443)
    time_ns, rate_bps, rtt_us, percent = struct.unpack("=QQII", entries[key])
    assert before_ns <= time_ns <= time.monotonic_ns()
    assert (rate_bps, rtt_us) == pytest.approx((flow.rate_bps, 1000 * flow.rtt_ms), abs=1.5)
    assert percent == round(100 * flow.confidence)
