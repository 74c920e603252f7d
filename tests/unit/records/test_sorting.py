"""`--sort`, and the API's sorting."""

import tempfile
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest

from flowrtt.export.formats.arranging import LARGEST_FOR_TERMINAL, Arranger
from flowrtt.records import Diagnosis, Flow, Group, Summary
from flowrtt.records.fields import fields_of
from flowrtt.records.schema import ROWS
from flowrtt.rows import sorting
from flowrtt.rows.decoding import Context, decoded
from flowrtt.rows.period import GroupRows
from flowrtt.rows.report import Report
from flowrtt.rows.selection import order_by
from flowrtt.rows.sort_keys import sort_order
from flowrtt_lab.recording import part
from support.commands import ROOT, assert_refused, records
from support.rows import NAMES, random_rows

CAPTURE = part(ROOT / "tests/accuracy/recordings/shared-queue", ".pcap.gz")


@pytest.fixture
def printed(in_process):
    def printed(*options, status=0):
        run = in_process("read", CAPTURE, *options)
        assert run.returncode == status
        return run

    return printed


@pytest.mark.parametrize("record", [Flow, Summary, Diagnosis, Group])
def test_every_number_sorts_records_and_rows_alike(record):
    rows = random_rows(ROWS[record], np.random.default_rng(1), 60)
    context = Context(dict.fromkeys(("time", "start", "end"), 1), NAMES, {})
    made = list(decoded(record, rows.tobytes(), context))
    numeric = [name for name, field in fields_of(record).items() if field.is_numeric]
    assert len(numeric) > 10
    for name in numeric:
        order = sort_order(f"-{name}")
        values = [getattr(each, name) for each in order.applied(record, made)]
        known = [value for value in values if value is not None]
        assert values == sorted(known, reverse=True) + [None] * (len(made) - len(known))
        by_rows = [getattr(made[n], name) for n in order_by(record, rows, name, descending=True)]
        assert by_rows == pytest.approx(values), name


@pytest.mark.parametrize(
    ("name", "flow_field", "summary_field"),
    [
        ("rtt", "rtt_ms", "median_rtt_ms"),
        ("median_rtt_ms", "rtt_ms", "median_rtt_ms"),
        ("Min-RTT", "min_rtt_ms", "min_rtt_ms"),
        ("bytes", "rate_bps", "data_bytes"),
        ("rate", "rate_bps", "data_bytes"),
        ("remote", "remote_ms", None),
        ("loss", "loss_percent", None),
        ("flight", "flight_bytes", None),
        ("p95", None, "p95_rtt_ms"),
        ("handshake", None, "handshake_rtt_ms"),
        ("packets", None, "data_packets"),
    ],
)
def test_short_names(name, flow_field, summary_field):
    fields = sort_order(name).fields
    assert (fields.get(Flow), fields.get(Summary)) == (flow_field, summary_field)


def test_by_loss(printed):
    output = printed("--loss", "--sort", "lost_far", "--format", "jsonl").stdout
    for kind in ("summary", "diagnosis"):
        lost = [record["lost_far"] for record in records(output, kind)]
        known = [count for count in lost if count is not None]
        assert lost[: len(known)] == sorted(known, reverse=True) and len(set(known)) > 1


def test_the_table_shows_the_field_that_it_is_sorted_by(printed):
    header, *lines = (
        printed("--sort", "jitter", "--interval", "10").stdout.split("\n\n")[0].splitlines()
    )
    jitters = [float(line.split()[0]) for line in lines]
    assert header.split()[:2] == ["JITTER_MS", "TIME"]
    assert len(set(jitters)) > 1 and jitters == sorted(jitters, reverse=True)
    assert printed("--loss", "--sort", "p95").stdout.split()[:2] == ["P95_RTT_MS", "RTT"]
    assert printed("--sort", "p95").stdout.split()[:2] == ["RTT", "ms"]


@pytest.mark.parametrize(
    ("field", "fix"),
    [
        ("jitter", "add --interval 1"),
        ("far_queue_ms", "--format jsonl"),
        ("loaded_rtt_ms", "add --groups"),
        ("verdict", "choose one of src, "),
    ],
)
def test_a_field_that_would_not_be_printed_is_refused(printed, field, fix):
    assert fix in printed("--sort", field, status=1).stderr


@pytest.fixture
def short_runs(monkeypatch):
    """So that a few rows already go through the temporary file."""
    monkeypatch.setattr(sorting, "ROWS_PER_RUN", 16)
    monkeypatch.setattr(sorting, "ROWS_PER_PIECE", 25)


def reports_of_one_interval(count, rows_in_each):
    """With many equal values, and with a clock that has stepped between the reports."""
    random, reports = np.random.default_rng(1), []
    for n in range(count):
        flows, summaries, diagnoses = rows = [
            random_rows(ROWS[record], random, rows_in_each) for record in (Flow, Summary, Diagnosis)
        ]
        for own in rows:
            own["src"][::2] = own["src"][0]
            for name in {"data_packets", "data_bytes", "start_us", "end_us"} & {*own.dtype.names}:
                own[name] = own[name].astype(np.uint64) % 2**40
            for name in (name for name in own.dtype.names if name.startswith(("lost", "acks"))):
                own[name] %= 1000
        offset_us = int(random.integers(-(2**41), 2**41))
        packed = flows.tobytes(), summaries.tobytes()
        reports.append(
            Report(5.0, *packed, n == count - 1, offset_us, {}, diagnoses.tobytes(), NAMES)
        )
    reports[-1].period = GroupRows(0, 5, b"", b"", NAMES)
    return reports


def listed(reports, name):
    return [record for report in reports for record in getattr(report, name)()]


@pytest.mark.parametrize("sign", ["", "-"])
def test_rows_from_the_file_come_in_the_order_of_their_records(short_runs, sign):
    reports = reports_of_one_interval(7, 11)
    kinds = {Flow: "flows", Summary: "summaries", Diagnosis: "diagnoses"}
    unsorted = {record: listed(reports, name) for record, name in kinds.items()}
    numeric = {name for kind in kinds for name, f in fields_of(kind).items() if f.is_numeric}
    for field in ("src", "dst", *numeric):
        arranger = Arranger(order := sort_order(sign + field), False, True, False)
        arranged = [piece for report in reports for piece in arranger.arranged(report)]
        for record, name in kinds.items():
            assert listed(arranged, name) == order.applied(record, unsorted[record]), field


@pytest.mark.parametrize("field", ["rtt", "-rtt", "-src", "-start"])
def test_a_terminal_gets_the_first_of_those_with_data(field):
    reports, order = reports_of_one_interval(4, 600), sort_order(field)
    arranger = Arranger(order, True, True, False)
    arranged = [piece for report in reports for piece in arranger.arranged(report)]
    for record, name, size in ((Flow, "flows", "rate_bps"), (Summary, "summaries", "data_packets")):
        with_data = [each for each in listed(reports, name) if getattr(each, size) > 0]
        assert listed(arranged, name) == order.applied(record, with_data)[:LARGEST_FOR_TERMINAL]


def test_a_temporary_folder_that_cannot_be_written_says_what_to_do(printed, monkeypatch, tmp_path):
    absent = partial(tempfile.TemporaryFile, dir=tmp_path / "absent")
    monkeypatch.setattr(sorting, "tempfile", SimpleNamespace(TemporaryFile=absent))
    assert printed("--sort", "rtt").stdout  # a few records need no file
    monkeypatch.setattr(sorting, "ROWS_PER_RUN", 1)
    assert_refused(printed("--sort", "rtt", status=1), "No such file", "set TMPDIR")
