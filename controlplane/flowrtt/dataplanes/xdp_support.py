"""Whether a driver has native XDP, without attaching: that resets the link on many cards."""

import socket
import struct

# From linux/netlink.h, linux/genetlink.h and linux/netdev.h.
_NETLINK_GENERIC, _REQUEST, _ERROR = 16, 1, 2
_CONTROLLER, _GET_FAMILY, _FAMILY_ID, _FAMILY_NAME = 16, 3, 1, 2
_GET_DEVICE, _DEVICE_INDEX, _XDP_FEATURES, _XDP_BASIC = 1, 1, 3, 1


def _ask(family: int, command: int, attribute: int, value: bytes) -> dict[int, bytes]:
    body = struct.pack("BBxxHH", command, 1, 4 + len(value), attribute) + value
    with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, _NETLINK_GENERIC) as kernel:
        kernel.send(struct.pack("IHHII", 16 + len(body), family, _REQUEST, 0, 0) + body)
        reply = kernel.recv(65536)
    attributes, at = {}, 20
    while struct.unpack_from("H", reply, 4)[0] != _ERROR and at < len(reply):
        length, kind = struct.unpack_from("HH", reply, at)
        attributes[kind] = reply[at + 4 : at + length]
        at += (length + 3) & ~3
    return attributes


def has_native_xdp(index: int) -> bool | None:
    """None before Linux 6.3, which is the first that can tell."""
    family = _ask(_CONTROLLER, _GET_FAMILY, _FAMILY_NAME, b"netdev\0\0").get(_FAMILY_ID)
    if not family:
        return None
    (number,) = struct.unpack("H", family)
    device = _ask(number, _GET_DEVICE, _DEVICE_INDEX, struct.pack("I", index))
    return bool(struct.unpack("Q", device.get(_XDP_FEATURES, bytes(8)))[0] & _XDP_BASIC)
