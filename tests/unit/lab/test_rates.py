"""Rates that vary: their keys, their files, and the mistakes in both."""

import shlex

import pytest

from flowrtt.errors import FlowrttError
from flowrtt_lab.experiment import BUNDLED
from flowrtt_lab.rate_file import read_rate_file
from flowrtt_lab.rate_models import generate
from flowrtt_lab.rates import Rates
from flowrtt_lab.scenario import load_scenario

STEPS = Rates(((0, 12.5), (2, 0), (3, 4)), period_s=4)


@pytest.fixture
def read(tmp_path):
    def read(text, format_name="", encoding="utf-8"):
        (tmp_path / "rates").write_bytes(text.encode(encoding))
        return read_rate_file(tmp_path / "rates", format_name)

    return read


@pytest.fixture
def far_link(tmp_path):
    def far_link(keys):
        (tmp_path / "s.toml").write_text(f"seconds = 8\nflows = [{{}}]\nfar = {{ {keys} }}")
        return load_scenario(tmp_path / "s.toml").far

    return far_link


def test_capacity_adds_up_over_stalls_and_periods():
    assert STEPS.megabits_by([1, 2.5, 4, 9]).tolist() == [12.5, 25, 29, 70.5]
    assert STEPS.mean_mbps(2, 4) == 2
    assert list(STEPS.changes(6.5)) == [*STEPS.steps, (4, 12.5), (6, 0)]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("between", [" ", "\t", ",", " ; "])
def test_a_file_however_it_was_saved(read, encoding, ending, between):
    text = "# café\nsecond_Mb/s\n0_12.5\n\n2_0  # a stall\n3_4e0\n"
    assert read(text.replace("_", between).replace("\n", ending), encoding=encoding) == STEPS


def test_one_column_is_a_rate_for_each_50_ms(read):
    assert read("8\n8\n0\n4") == Rates(((0, 8), (0.1, 0), (3 * 0.05, 4)), 0.2)


def test_each_line_of_mahimahis_is_1500_bytes(read):
    rates = read("1\n1\n4\n5\n", "mahimahi")
    packets = rates.megabits_by([0.001, 0.003, 0.004, 0.005, 0.006]) / 0.012
    assert packets == pytest.approx([2, 2, 3, 4, 6])


def test_a_long_file_of_mahimahis_is_recognised(read):
    rates = read("\n".join(map(str, range(0, 1001, 2))))
    assert (rates.period_s, rates.mean_mbps(0, 1)) == (1, 6.012)


@pytest.mark.parametrize(
    ("text", "format_name", "message"),
    [
        ("# nothing\n", "", "has no rates"),
        ("1.5\n\n-2\n", "", "line 3: '-2' is not a number of 0 or more"),
        ("1.5\nnan\n", "", "line 2: 'nan' is not a number"),
        ("1.5 Mb/s\n", "", "line 1: .* without units"),
        ("ms,kbps\n0,1\n", "", "line 1: 'ms' is not a number"),
        ("second,Mb/s\n0,\n2.5,\n", "", "line 2: it has 1 number"),
        ("1.5\n#DIV/0!\n", "", "line 2: '#DIV/0!' is not a number"),
        ("0 1\n2\n", "", "line 2: it has 1 number"),
        ("3,12\n4,32\n", "", "line 1: .* if the comma is a decimal one"),
        ("0;1,5\n1;2,5\n", "", "line 1: '1,5' is not a number"),
        ("0 1\n2 1\n2 3\n", "", "line 3: second 2 is out of order"),
        ("2.5\n30000000\n", "", "line 2: .* give rates in Mb/s"),
        ("10\n10\n20\n", "", "could hold Mb/s or Mahimahi's milliseconds"),
        ("1\n5\n3\n", "mahimahi", "line 3: Mahimahi's format needs one whole millisecond from 5"),
        ("0\n0\n", "mahimahi", "line 2: the last time is the period"),
        ("\n".join(map(str, [*range(200), 7, 300])), "", "line 201: Mahimahi's format"),
    ],
)
def test_a_mistake_in_a_file_is_named(read, text, format_name, message):
    with pytest.raises(FlowrttError, match=message):
        read(text, format_name)


def test_a_link_takes_steps_or_a_file_beside_its_scenario(far_link, tmp_path):
    assert far_link("mbps = 7").rates is None
    stepping = far_link("mbps = [[0, 40], [2, 20]]")
    assert (stepping.mbps, stepping.rates.mean_mbps(100, 200)) == (25, 20)
    (tmp_path / "trace").write_text("1\n")
    assert far_link('mbps = { file = "trace", format = "mahimahi" }').mbps == 12
    assert far_link('mbps = { file = "trace", format = "plain" }').mbps == 1


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("mbps = []", r"far.mbps must be Mb/s up to 100000, a list of \[second, Mb/s\]"),
        ("mbps = [[15, 40], [10, 12]]", "the seconds of far.mbps must rise from 0"),
        ("mbps = [[0, 0], [9, 5]]", "far.mbps carries next to nothing"),
        ('mbps = "missing"', "cannot read .*missing"),
        ('mbps = { file = "x", format = "csv" }', "far.mbps.format must be one of plain, mahimahi"),
        ("mbps = [[0, 5]], swing = 0.5", "leave out swing and fade"),
        ("rates = 5", "unknown key 'far.rates'"),
    ],
)
def test_a_mistake_in_a_key_is_named(far_link, keys, message):
    with pytest.raises(FlowrttError, match=message):
        far_link(keys)


@pytest.mark.parametrize("path", sorted(BUNDLED.glob("rates/*")), ids=lambda path: path.name)
def test_a_bundled_file_is_what_its_first_line_makes(path):
    lines = path.read_text().splitlines()
    *_, kind, _, mbps, _, seconds, _, seed = shlex.split(lines[0])
    assert generate(kind, float(mbps), int(seconds), int(seed)) == lines
    assert read_rate_file(path).mean_mbps(0, int(seconds)) == pytest.approx(float(mbps), abs=0.01)
