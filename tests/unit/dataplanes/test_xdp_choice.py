"""Where XDP is chosen, for the kinds of card that a test machine lacks, and the CPUs' rings."""

import pytest

from flowrtt.dataplanes.ebpf import interfaces, xdp_choice
from flowrtt.dataplanes.ebpf.cpus import ring_sizes


@pytest.mark.parametrize(
    ("driver", "strips", "flags", "upper", "words"),
    [
        ("igb", True, 0x1003, None, None),
        ("igb", False, 0x1003, "eth0.7", None),
        ("igb", True, 0x1003, "eth0.7", "strips VLAN tags"),
        ("igb", True, 0x1103, None, "strips VLAN tags"),
        ("virtio_net", False, 0x1003, None, "virtual"),
    ],
)
def test_cards(monkeypatch, tmp_path, driver, strips, flags, upper, words):
    (card := tmp_path / "eth0").mkdir()
    (card / "ifindex").write_text("2\n")
    (card / "flags").write_text(f"{flags:#x}\n")
    if upper:
        (card / f"upper_{upper}").touch()
    monkeypatch.setattr(xdp_choice, "_DEVICES", tmp_path)
    monkeypatch.setattr(interfaces, "driver_and_bus", lambda _: (driver, "0000:01:00.0"))
    monkeypatch.setattr(interfaces, "strips_vlan_tags", lambda _: strips)
    reason = xdp_choice.why_tc_is_better("eth0", 2)
    assert words in reason if words else reason is None


def test_cpus_that_are_only_possible_cost_little():
    sizes = ring_sizes(128, {0, 5}, 65_536)
    assert sizes[0] == sizes[5] == 65_536 and min(sizes) > 0 and sum(sizes) < 3 * 65_536
