import random
import runpy
import sys

import pytest

from flowrtt.common.structs import size_of
from flowrtt.export import kept_rows
from flowrtt.export.kept_rows import KeptRows
from flowrtt.rows.arrays import as_rows

SIZE = size_of("flow_row")


def noise(count, elephants):
    """Rows that do not compress."""
    rows = as_rows(bytearray(random.Random(count).randbytes(count * SIZE)))
    rows["elephant"] = 0
    rows["elephant"][:elephants] = 1
    return rows


@pytest.mark.parametrize("missing", [(), ("lz4", "lz4.block")])
def test_rows_come_back_as_they_went_in(monkeypatch, missing):
    for name in missing:
        monkeypatch.setitem(sys.modules, name, None)
    kept = runpy.run_path(kept_rows.__file__)["KeptRows"]("flow_row", 2000)
    parts = [noise(count, 0) for count in (1, 0, 1300, 512)]
    assert [kept.add(part.tobytes()) for part in parts] == [0] * 4
    for _ in range(2):
        back = as_rows(kept.unpacked())
        assert back["id"].tolist() == [id for part in parts for id in part["id"].tolist()]


def test_an_interval_may_be_empty():
    assert len(KeptRows("summary_row", 10).unpacked()) == 0


def test_past_the_usual_number_only_elephants_are_kept_up_to_twice_that():
    kept = KeptRows("flow_row", 100)
    assert kept.add(noise(100, 0).tobytes()) == 0
    assert kept.add(noise(50, 20).tobytes()) == 30
    assert sum(kept.add(noise(1, 1).tobytes()) for _ in range(90)) == 10
    assert as_rows(kept.unpacked())["elephant"].tolist() == [0] * 100 + [1] * 100
