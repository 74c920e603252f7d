"""`flowrtt.read_columns` gives the values of the records, and pandas and Polars take them."""

import sys
from itertools import chain

import pytest

import flowrtt
from flowrtt.export import columns
from flowrtt.records.base import printed_name
from flowrtt.records.fields import fields_of
from support.captures import pcap
from support.mixed_traffic import datagram_traffic, mixed_traffic
from support.tcp import Connection
from support.tunnels import TUNNELS

KINDS = "flows", "summaries", "diagnoses"


@pytest.fixture(scope="module")
def varied(tmp_path_factory):
    """A capture, the options to read it with, and its records. Time steps back part-way."""
    folder = tmp_path_factory.mktemp("columns")
    wrapped = (
        (time, tunnel[0](frame))
        for port, tunnel in enumerate(TUNNELS.values(), 5000)
        for time, frame in Connection(port, clock=0).handshake().bulk(2).packets
    )
    later = [(time + 100, frame) for time, frame in datagram_traffic()]
    (folder / "c").write_bytes(pcap([*later, *sorted(chain(mixed_traffic(), wrapped))]))
    (folder / "groups.csv").write_text("192.0.2.0/24,Ünï\n2001:db8::7/128,six\n")
    options = {"loss": True, "groups": folder / "groups.csv", "local": ["192.0.2.0/24"]}
    return folder / "c", options, flowrtt.read(folder / "c", **options)


def as_dicts(records):
    return [{k: v for k, v in record.as_dict().items() if k != "type"} for record in records]


@pytest.mark.parametrize("kind", KINDS)
def test_each_value_is_the_records(varied, monkeypatch, kind):
    monkeypatch.setattr(columns, "_ROWS_PER_BATCH", 50)
    path, options, capture = varied
    table = flowrtt.read_columns(path, kind, **options)
    table.validate(full=True)
    expected = as_dicts(getattr(capture, kind))
    assert repr(table.to_pylist()) == repr(expected)  # so that 1 and 1.0 differ
    assert len(expected) > 100 and len({row["tunnel"] for row in expected}) > 5


def test_pandas_and_polars_take_it(varied, monkeypatch):
    import polars

    monkeypatch.setattr(columns, "_ROWS_PER_BATCH", 50)
    path, options, capture = varied
    table, expected = flowrtt.read_columns(path, "flows", **options), as_dicts(capture.flows)
    assert {column.num_chunks for column in table.columns} == {1}  # or Polars would copy them
    assert polars.DataFrame(table).to_dicts() == expected
    frame = table.to_pandas()
    assert frame.astype(object).where(frame.notna(), None).to_dict("records") == expected


def test_a_capture_without_such_records_has_their_columns(varied):
    path, options, _ = varied
    table = flowrtt.read_columns(path, "diagnoses")
    assert table.num_rows == 0
    assert table.column_names == list(map(printed_name, fields_of(flowrtt.Diagnosis)))
    assert table.schema == flowrtt.read_columns(path, "diagnoses", **options).schema


def test_mistakes(varied, monkeypatch):
    path = varied[0]
    with pytest.raises(flowrtt.FlowrttError, match="choose one of flows, summaries"):
        flowrtt.read_columns(path, "rows")
    with pytest.raises(TypeError, match="wan"):
        flowrtt.read_columns(path, "flows", wan="eth1")
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(flowrtt.FlowrttError, match="pip install pyarrow"):
        flowrtt.read_columns(path, "flows")
