"""An upload that loses packets further along its path, which says nothing about the link's rate."""

from statistics import median

from flowrtt_lab.monitor import Monitor
from flowrtt_lab.scenario import Link, Scenario, Sender
from flowrtt_lab.topology import FAR, NEAR, Testbed


def test_acks_that_wait_for_a_repair_do_not_make_the_rate_collapse(kernel):
    """BBR keeps going in spite of the losses, so one repair follows another. Its load is uneven,
    so some records fall into a test for a hidden queue, which lowers the rate for a moment.
    """
    lossy = Link(60, mbps=10, queue_ms=100, loss=0.01)
    with (
        Testbed(Scenario((Sender("bbr"),), Link(2), lossy, seconds=8)) as testbed,
        Monitor(testbed.router, "-i", NEAR, "--wan", FAR) as monitor,
        testbed.start_traffic() as traffic,
    ):
        traffic.wait()
        monitor.stop()
    links = [link for link in monitor.of_type("link") if link["direction"] == "upload"]
    rates = [link["rate_bps"] for link in links if link["rate_bps"]]
    assert 5e6 < median(rates) < 12.5e6, rates
