"""Facts about network interfaces, from the caller's namespace (which /sys may not show)."""

import ctypes
import errno
import fcntl
import os
import socket
import struct

from flowrtt.errors import FlowrttError

_SIOCGIFFLAGS, _SIOCGIFMTU, _SIOCGIFHWADDR, _IFF_UP = 0x8913, 0x8921, 0x8927, 1
_SIOCGIFINDEX, _SIOCETHTOOL, IFF_PROMISC = 0x8933, 0x8946, 0x100
_ETHTOOL_GDRVINFO, _ETHTOOL_GFLAGS, _ETH_FLAG_RXVLAN = 0x03, 0x25, 0x100
_ETHERNET_FRAMED = {1, 772}  # ARPHRD_ETHER and LOOPBACK
_BARE_IP = {512, 519, 768, 769, 776, 778, 823, 65534, 65535}  # PPP, RAWIP, tunnels, NONE, VOID


def find_index(name: str) -> int | None:
    try:
        return socket.if_nametoindex(name)
    except (OSError, ValueError):
        return None


def require_index(name: str) -> int:
    if index := find_index(name):
        return index
    known = ", ".join(name for _, name in socket.if_nameindex())
    raise FlowrttError(f"there is no interface {name!r}; this machine has: {known}")


def _ask(request: int, name: str, layout: str = "H") -> int:
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as handle:
        reply = fcntl.ioctl(handle, request, struct.pack("40s", os.fsencode(name)))
    return int(struct.unpack_from(layout, reply, 16)[0])


def current_index(name: str, handle: socket.socket) -> int | None:
    """Asks through a socket that is open already, so that a lack of descriptors cannot make the
    interface seem gone.
    """
    try:
        reply = fcntl.ioctl(handle, _SIOCGIFINDEX, struct.pack("40s", os.fsencode(name)))
    except OSError as error:
        if error.errno != errno.ENODEV:
            raise
        return None
    return int(struct.unpack_from("i", reply, 16)[0])


def _ask_ethtool(command: int, name: str) -> bytes:
    answer = ctypes.create_string_buffer(struct.pack("I", command), 256)
    request = struct.pack("16sP16x", os.fsencode(name), ctypes.addressof(answer))
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as handle:
        fcntl.ioctl(handle, _SIOCETHTOOL, request)
    return answer.raw


def driver_and_bus(name: str) -> tuple[str, str]:
    fields = struct.unpack_from("4x32s64x32s", _ask_ethtool(_ETHTOOL_GDRVINFO, name))
    driver, bus = (field.partition(b"\0")[0].decode(errors="replace") for field in fields)
    return driver, bus


def strips_vlan_tags(name: str) -> bool:
    return bool(
        struct.unpack_from("4xI", _ask_ethtool(_ETHTOOL_GFLAGS, name))[0] & _ETH_FLAG_RXVLAN
    )


def is_up(name: str) -> bool:
    return bool(_ask(_SIOCGIFFLAGS, name) & _IFF_UP)


def mtu(name: str) -> int:
    return _ask(_SIOCGIFMTU, name, "i")


def has_ethernet_header(name: str) -> bool:
    hardware = _ask(_SIOCGIFHWADDR, name)
    if hardware not in _ETHERNET_FRAMED | _BARE_IP:
        raise FlowrttError(
            f"{name} has hardware type {hardware}, which is not supported; "
            "watch an Ethernet, tun, WireGuard or PPP interface"
        )
    return hardware in _ETHERNET_FRAMED


def claim(name: str) -> socket.socket:
    """A lock on the interface, within its namespace, that ends with the process."""
    lock = socket.socket(socket.AF_UNIX, socket.SOCK_STREAM)
    try:
        lock.bind(f"\0flowrtt/{name}")
    except OSError as error:
        lock.close()
        if error.errno != errno.EADDRINUSE:
            raise
        raise FlowrttError(
            f"another flowrtt is already watching {name}; stop it, or ask it with `flowrtt flows`"
        ) from None
    return lock
