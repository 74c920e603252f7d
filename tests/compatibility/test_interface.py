"""What a release offered stays. A new release adds a list: see docs/testbed.md."""

from pathlib import Path

import pytest

from compatibility.surface import surface

RELEASES = sorted(Path(__file__).with_name("releases").glob("*.txt"))


@pytest.fixture(scope="module")
def offered():
    return surface()


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_the_interface_only_grows(offered, release):
    promised = set(release.read_text().splitlines())
    assert len(promised) > 1000
    assert sorted(promised - offered) == []
