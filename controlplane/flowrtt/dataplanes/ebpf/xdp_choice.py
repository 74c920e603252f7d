"""Where `--attach auto` uses XDP: only on a network card whose packets XDP sees as TC would."""

import errno
from pathlib import Path

from flowrtt.dataplanes.ebpf import interfaces

_DEVICES = Path("/sys/class/net")
# These have a bus, like a card. XDP turns off their offloads, or copies each packet.
_PARAVIRTUAL_DRIVERS = {"virtio_net", "vmxnet3", "hv_netvsc", "vif", "xen_netfront"}


def _may_carry_tags(name: str, index: int) -> bool:
    """A trunk has VLANs, a bridge or a bond above it. A mirror port is promiscuous."""
    try:
        if int((_DEVICES / name / "ifindex").read_text()) != index:
            return True  # /sys shows another namespace, so we cannot tell
        flags = int((_DEVICES / name / "flags").read_text(), 16)
        return bool(flags & interfaces.IFF_PROMISC) or any((_DEVICES / name).glob("upper_*"))
    except OSError:
        return True


def why_tc_is_better(name: str, index: int) -> str | None:
    try:
        driver, bus = interfaces.driver_and_bus(name)
    except OSError as error:
        if error.errno != errno.EOPNOTSUPP:
            raise
        driver = bus = ""
    if driver == "bonding":
        return "it is a bond, whose members may strip VLAN tags before XDP"
    if bus in ("", "N/A", "tap", "tun") or driver in _PARAVIRTUAL_DRIVERS:
        return "it is a virtual device, where XDP is slower"
    if interfaces.strips_vlan_tags(name) and _may_carry_tags(name, index):
        return "its card strips VLAN tags, which XDP would not see"
    return None
