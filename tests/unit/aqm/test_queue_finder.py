"""Which queue a host's flows get, with a shaper that only numbers its queues."""

from types import SimpleNamespace

import numpy as np
import pytest

from flowrtt.aqm.columns import numbered
from flowrtt.aqm.queue_finder import QueueFinder
from flowrtt.aqm.queue_table import QueueTable


class Shaper:
    index = 1

    def __init__(self, table):
        self.table, self.rows, self.standing = table, {}, [table.add()]
        self.asked, self.has_time = 0, True

    def queues(self, owners, names, groups):
        keys = list(zip(owners, names, groups, strict=True))
        self.asked += len(keys)
        for key in keys * self.has_time:
            self.rows[key] = self.rows.get(key) or self.table.add()
        return [self.rows.get(key, self.standing[0]) for key in keys]


@pytest.fixture
def finding():
    numbers, table = np.arange(4), QueueTable()
    plans = np.full((4, 2), np.inf)
    columns = SimpleNamespace(number=numbers, group=0 * numbers, interface=numbers, plans_bps=plans)
    shaper, hosts = Shaper(table), SimpleNamespace(columns=columns, group_names=[None])
    return QueueFinder([shaper], table, hosts, 0), shaper


def test_the_shaper_is_asked_once_but_the_queues_stay_in_use(finding):
    finder, shaper = finding
    hosts, names = np.array([3, 1, 3, 3, 0]), np.array([None, None, "a", None, 2**40], object)
    rows = finder.rows(hosts, names)
    assert len(set(rows)) == 4 and rows[0] == rows[3]
    finder.time, shaper.asked = 9, 0
    assert (finder.rows(hosts[::-1], names[::-1]) == rows[::-1]).all()
    assert (finder.rows(hosts[:2]) == rows[:2]).all()
    assert not shaper.asked and (shaper.table.queues.used_at[rows] == 9).all()


def test_a_standing_queue_stands_in_only_until_there_is_time(finding):
    (finder, shaper), host = finding, np.array([2])
    shaper.has_time = False
    assert finder.rows(host).tolist() == shaper.standing
    shaper.has_time = True
    assert finder.rows(host).tolist() == [shaper.rows[2, None, None]]


@pytest.mark.parametrize("count", [0, 1, 7, 5000])
def test_names_are_numbered_as_numpy_does(count):
    names = np.random.default_rng(count).integers(0, 1 + count // 2, count)
    expected = np.unique(names, return_index=True, return_inverse=True)[1:]
    assert [*map(list, numbered(names))] == [*map(list, expected)]
