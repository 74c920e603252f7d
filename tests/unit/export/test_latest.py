"""The results that are kept for the API."""

from collections import Counter

import numpy as np

from flowrtt.common.structs import dtype
from flowrtt.export import latest
from flowrtt.rows.report import Report
from flowrtt.settings import Settings


def test_past_its_room_the_api_keeps_only_elephants(monkeypatch):
    monkeypatch.setattr(latest, "_USUAL_ROWS", 40)
    posted = latest.LatestResults(Settings(max_flows=16))
    rows = np.zeros(40, dtype("flow_row"))
    rows["elephant"][::2] = 1
    for last in (False, False, False, True):
        posted.post(Report(1, rows.tobytes(), b"", last, 0, {}))
    kept = Counter(flow.flow_class for flow in posted.last_interval()[1].flows())
    assert (kept, posted.rows_dropped) == ({"mouse": 20, "elephant": 60}, 80)
