"""The text that C writes from packed rows is that which Python writes from records."""

import numpy as np
import pytest

from flowrtt.export.formats import encoded, new_format
from flowrtt.rows.period import GroupRows
from flowrtt.rows.report import Report
from support.rows import NAMES, random_rows


@pytest.mark.parametrize("name", ["jsonl", "csv"])
@pytest.mark.parametrize("offset_us", [0, 1_700_000_000_123_456, -(10**9), 2**63 - 1, -(2**63)])
def test_byte_for_byte(name, offset_us):
    random = np.random.default_rng(1)
    flows, summaries, diagnoses, groups = (
        random_rows(f"{kind}_row", random) for kind in ("flow", "summary", "diagnosis", "group")
    )
    groups["group"] = np.maximum(groups["group"], 1)
    period = GroupRows(1.5, 1e9 + 0.1, b"", groups.tobytes(), NAMES)
    packed = flows.tobytes(), summaries.tobytes()
    interfaces = {1: "-eth,0", 2: "w\udcffan"}
    report = Report(
        1e9 / 7, *packed, True, offset_us, interfaces, diagnoses[::3].tobytes(), NAMES, period
    )
    output = new_format(name, intervals=True)
    expected = encoded(output.lines(report)).splitlines()
    assert len(expected) >= 3000
    assert b"".join(map(bytes, output.text(report))).splitlines() == expected
