import time

import pytest


@pytest.fixture
def zone(monkeypatch):
    """Sets the local time zone, by a POSIX rule."""

    def zone(rule):
        monkeypatch.setenv("TZ", rule)
        time.tzset()

    yield zone
    monkeypatch.undo()
    time.tzset()


@pytest.fixture(autouse=True)
def in_utc(zone):
    zone("UTC0")
