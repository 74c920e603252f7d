"""A file always gives the same records."""

from flowrtt.capture import analysing
from flowrtt.settings import Settings
from support.commands import ROOT

DEMO = ROOT / "testbed/flowrtt_lab/data/demo.pcap.gz"


def hash_key(settings):
    with analysing(DEMO, settings) as controller:
        return list(controller._plane.settings.hash_key)


def test_a_capture_gets_a_fixed_hash_key_and_live_traffic_a_random_one():
    """About one key in forty changes a sample of this file, so comparing records would miss it."""
    assert hash_key(Settings()) == hash_key(Settings()) != hash_key(Settings(seed=2))
    first, second = (Settings().for_data_plane() for _ in range(2))
    assert list(first.hash_key) != list(second.hash_key)
