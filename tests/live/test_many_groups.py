"""A provider's link, with more flows and queues than one step can set up."""

import json
import re
from contextlib import ExitStack

import pytest

from flowrtt_lab.bench.policy import FLOWS_IN_GROUP, connect, groups_file, keep_busy
from flowrtt_lab.monitor import Monitor
from flowrtt_lab.topology import FAR, NEAR

pytestmark = pytest.mark.untimed
GROUPS = 300
POLICY = """
import json
from flowrtt.policy import Policy, Verdict

class Counting(Policy):
    def __init__(self):
        self.most, self.ids, self.groups = 0, set(), set()

    def decide(self, link, flows):
        rates = [flow.rate_bps for flow in flows]
        assert rates == sorted(rates, reverse=True)
        self.most = max(self.most, len(flows))
        self.ids |= {flow.id for flow in flows}
        self.groups |= {flow.group for flow in flows}
        print(json.dumps([len(self.ids), len(self.groups), self.most]))
        return {flow.id: Verdict(share_bps=1e5, queue="own", window_bytes=4000) for flow in flows}
"""


def test_a_policy_sees_every_flow_and_every_group_gets_its_plan(veth, tmp_path):
    """Some senders are always waiting for a timeout, so no one step need list every flow."""
    (tmp_path / "groups.csv").write_text(groups_file(GROUPS))
    (tmp_path / "counting.py").write_text(POLICY)
    options = f"-i {FAR} --wan {NEAR} --download 150M --upload 150M --format none"
    options += f" --groups {tmp_path}/groups.csv --aqm {tmp_path}/counting.py"
    with ExitStack() as held:
        monitor = held.enter_context(Monitor(veth.router, *options.split()))
        downloads = connect(veth, GROUPS, held)
        for _ in range(40):
            keep_busy(downloads, 1)
            *seen, most = max(map(json.loads, monitor.printed_by_policy()))
            classes = veth.router.run(f"tc class show dev {FAR}")
            plans = [len(re.findall(f"ceil {rate}", classes)) for rate in ("200Kbit", "50Mbit")]
            is_whole = (seen, plans) == ([FLOWS_IN_GROUP * GROUPS, GROUPS], [30, 270])
            if is_whole and most > 1024:
                break
    assert is_whole and most > 1024, (seen, plans, most)
    assert not [message for message in monitor.messages if "queues of" in message]
