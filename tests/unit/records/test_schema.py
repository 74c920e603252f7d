"""The schema is the one list of fields, and everything else agrees with it."""

import re
from dataclasses import fields
from typing import get_args

import pytest
from google.protobuf.descriptor import FieldDescriptor

from flowrtt._native import lib
from flowrtt.common.structs import members
from flowrtt.export.api.schema import SERVICE
from flowrtt.records import Diagnosis, Flow, Summary, schema
from flowrtt.records.base import printed_name
from flowrtt.records.fields import Kind, fields_of
from flowrtt.rows.names import NO_GROUPS
from support.commands import ROOT

RECORDS = pytest.mark.parametrize("record", schema.ROWS)
PAGES = {Flow: "records", Summary: "records", Diagnosis: "diagnosis"}
C_TYPES = {
    Kind.INTEGER: "BHIQ",
    Kind.DECIMAL: "f",
    Kind.ROUNDED: "f",
    Kind.LOSS: "H",
    Kind.TIME: "Q",
    Kind.ADDRESS: ["16s"],
    Kind.NAME: "BI",
    Kind.INTERFACE: "I",
}
PROTO_TYPES = {
    int: {
        FieldDescriptor.CPPTYPE_UINT32,
        FieldDescriptor.CPPTYPE_UINT64,
        FieldDescriptor.CPPTYPE_INT64,
    },
    float: {FieldDescriptor.CPPTYPE_DOUBLE},
    str: {FieldDescriptor.CPPTYPE_STRING},
    bool: {FieldDescriptor.CPPTYPE_BOOL},
}


@RECORDS
def test_each_field_is_in_its_row_with_a_type_that_suits_its_kind(record):
    row = members(schema.ROWS[record])
    for name, field in fields_of(record).items():
        if field.kind not in (Kind.SHARED_TIME, Kind.TUNNEL):
            assert row[field.at].code in C_TYPES[field.kind], name
        assert not field.known_if or row[field.known_if].code == "B"
        assert (field.kind is Kind.NAME) == (field.names in NO_GROUPS.tables)
    assert schema.UNKNOWN_COUNT == lib.UNKNOWN_COUNT


@RECORDS
def test_a_fields_name_says_its_unit(record):
    endings = {"ms": "_ms", "bit/s": "_bps", "bytes": "_bytes", "%": "_percent"}
    for name, field in fields_of(record).items():
        named = [unit for unit, ending in endings.items() if name.endswith(ending)]
        assert named == [field.unit] * (field.unit in endings), name


@RECORDS
def test_the_proto_has_the_same_fields(record):
    message = SERVICE.file.message_types_by_name[record.__name__].fields_by_name
    assert set(message) == set(fields_of(record))
    for field in fields(record):
        annotation = get_args(field.type)[0]
        kind, *optional = get_args(annotation) or [annotation]
        assert message[field.name].cpp_type in PROTO_TYPES[kind], field.name
        assert message[field.name].has_presence or not optional, field.name


@RECORDS
def test_the_docs_name_every_field(record):
    pages = {"sides", PAGES.get(record, "sides"), *["records"] * (record in PAGES)}
    text = "".join((ROOT / f"docs/{page}.md").read_text() for page in pages)
    named = set(re.findall(r"`(\w+)`", text))
    assert set(map(printed_name, fields_of(record))) - named == set()


def test_added_fields_have_one_place_each_in_csv():
    flow, summary = fields_of(Flow), fields_of(Summary)
    assert all(flow[name].added == summary[name].added for name in flow.keys() & summary.keys())
    numbers = sorted(field.added for field in (flow | summary).values() if field.added)
    assert numbers == list(range(1, len(numbers) + 1))
