import csv
import io
import json

from support.captures import EPOCH, pcap
from support.commands import flowrtt
from support.tcp import Connection

CAPTURE = pcap(Connection(clock=0).handshake().bulk(30).packets)


def output(name):
    return flowrtt("read", "-", "--format", name, input=CAPTURE).stdout


def test_csv_holds_what_jsonl_does():
    rows = list(csv.DictReader(io.StringIO(output("csv"))))
    records = [json.loads(line) for line in output("jsonl").splitlines()[:-1]]
    assert len(rows) == len(records) == 6
    for row, record in zip(rows, records, strict=True):
        filled = {key: value for key, value in row.items() if value}
        assert filled == {key: str(value) for key, value in record.items() if value is not None}


def test_ppviz():
    line = f"{EPOCH + 1}.000000 0.040000 0.040000 192.0.2.1:40000+198.51.100.1:80"
    assert line in output("ppviz").splitlines()
