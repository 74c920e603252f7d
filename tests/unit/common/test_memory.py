"""Finding how much memory there is, and sizing the tables to it."""

import pytest

from flowrtt.common.memory import usable_bytes
from flowrtt.settings import Settings, table_scale

MEBIBYTE = 1 << 20
UNIFIED = "30 24 0:26 {root} {top} rw shared:4 - cgroup2 cgroup2 rw"
FIRST_VERSION = "31 24 0:27 {root} {top} rw - cgroup cgroup rw,memory"


@pytest.mark.parametrize(
    ("groups", "mount", "root", "files", "expected"),
    [
        ("0::/a/b", UNIFIED, "/", {"a/b/memory.max": "max"}, 1000),
        ("0::/a/b", UNIFIED, "/", {"a/b/memory.max": 300, "a/memory.max": 200}, 200),
        ("0::/a/b", UNIFIED, "/", {"a/b/memory.high": 100, "other/memory.max": 50}, 100),
        ("0::/a/b", UNIFIED, "/", {"a/b/memory.max": 4000}, 1000),
        ("0::/", UNIFIED, "/", {"memory.max": 64}, 64),
        ("0::/../outside", UNIFIED, "/", {"memory.max": 64}, 1000),
        ("4:memory:/a\n3:cpu:/b", FIRST_VERSION, "/", {"a/memory.limit_in_bytes": 128}, 128),
        ("4:memory:/docker/1", FIRST_VERSION, "/docker/1", {"memory.limit_in_bytes": 96}, 96),
        ("4:memory:/a", FIRST_VERSION, "/elsewhere", {"memory.limit_in_bytes": 96}, 1000),
    ],
)
def test_the_lowest_limit_that_applies_counts(tmp_path, groups, mount, root, files, expected):
    contents = {
        "proc/meminfo": f"MemTotal:        {1000 * 1024} kB\nMemFree:  5 kB\n",
        "proc/self/cgroup": groups,
        "proc/self/mountinfo": mount.format(root=root, top=tmp_path / "groups"),
    }
    for name, size in files.items():
        contents[f"groups/{name}"] = size if size == "max" else f"{size * MEBIBYTE}\n"
    for name, text in contents.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert usable_bytes(tmp_path / "proc") == expected * MEBIBYTE


def test_memory_that_is_hidden_counts_as_ample(tmp_path):
    assert table_scale(usable_bytes(tmp_path)) == 1


@pytest.mark.parametrize(
    ("mebibytes", "flows", "estimators"),
    [(20, 2048, 64), (120, 4096, 128), (243, 8192, 256), (430, 16384, 512), (906, 32768, 1024)],
)
def test_the_tables_follow_the_memory(mebibytes, flows, estimators):
    settings = Settings().scaled(table_scale(mebibytes * MEBIBYTE), None)
    assert (settings.max_flows, settings.estimators) == (flows, estimators)
    assert Settings().scaled(table_scale(1 << 40), None) == Settings()


@pytest.mark.parametrize(("flows", "expected_scale"), [(100, 1 / 8), (16384, 1 / 2), (10**6, 1)])
def test_options_win_and_the_rings_grow_with_them(flows, expected_scale):
    given = Settings(max_flows=flows, max_estimators=5000)
    assert (scale := table_scale(128 * MEBIBYTE, flows)) == expected_scale
    assert given.scaled(scale, flows) == given
