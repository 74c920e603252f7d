"""The HTB tree, as the kernel reports it."""

import re

import pytest

from flowrtt.aqm.queue_table import QueueTable
from flowrtt.aqm.shaper import Shaper
from flowrtt_lab.namespace import Namespace

pytestmark = [pytest.mark.usefixtures("kernel"), pytest.mark.untimed]


def test_a_plan_may_catch_up_after_waiting_for_a_long_round():
    def plan_bursts_s():
        classes = router.run("tc class show dev near")
        found = re.findall(r"ceil ([23])Mbit .*cburst (\d+)(K?)b", classes)
        return [8 * int(n) * (1024 if k else 1) / (1e6 * int(mbps)) for mbps, n, k in found]

    with Namespace() as router, router.entered():
        router.run("ip link add near type veth peer name far", "ip link set near up")
        shaper = Shaper("near", 0, "", QueueTable())
        shaper.install(16e6)
        shaper.set_plans({"earlier": 3e6, "later": 2e6})
        shaper.queues([1], [None], ["earlier"])
        shaper.send()
        assert plan_bursts_s() == pytest.approx([0.01], rel=0.05)

        shaper.set_round(120_000)  # which lasts for 60 ms
        shaper.queues([2], [None], ["later"])
        shaper.send()
        assert plan_bursts_s() == pytest.approx([0.09, 0.09], rel=0.05)

        shaper.set_round(3000)
        shaper.send()
        assert plan_bursts_s() == pytest.approx([0.01, 0.01], rel=0.05)
        shaper.remove()
