"""Two questions for the kernel that ip and tc cannot answer, or not quickly enough."""

import socket
import struct

# From linux/netlink.h, genetlink.h, netdev.h, rtnetlink.h and pkt_sched.h.
_ROUTE, _GENERIC, _REQUEST, _ECHO, _ERROR = 0, 16, 1, 8, 2
_CONTROLLER, _GET_FAMILY, _FAMILY_ID, _FAMILY_NAME = 16, 3, 1, 2
_GET_DEVICE, _DEVICE_INDEX, _XDP_FEATURES, _XDP_BASIC = 1, 1, 3, 1
_GET_QDISC, _ROOT, _TCA_STATS = 38, 0xFFFFFFFF, 3
_ACK = 4


def _ask(protocol: int, kind: int, header: bytes, attribute: bytes = b"") -> dict[int, bytes]:
    """The attributes of the reply, which are none if the kernel refuses."""
    body, flags = header + attribute, _REQUEST | _ECHO | _ACK
    with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, protocol) as kernel:
        kernel.send(struct.pack("IHHII", 16 + len(body), kind, flags, 0, 0) + body)
        reply = kernel.recv(65536)
    end, reply_kind = struct.unpack_from("IH", reply)
    attributes, at = {}, 16 + len(header)
    while reply_kind != _ERROR and at < end:
        length, name = struct.unpack_from("HH", reply, at)
        attributes[name] = reply[at + 4 : at + length]
        at += (length + 3) & ~3
    return attributes


def _ask_generic(family: int, command: int, name: int, value: bytes) -> dict[int, bytes]:
    attribute = struct.pack("HH", 4 + len(value), name) + value
    return _ask(_GENERIC, family, struct.pack("BBxx", command, 1), attribute)


def has_native_xdp(index: int) -> bool | None:
    """Without attaching, which resets the link on many cards. None before Linux 6.3."""
    family = _ask_generic(_CONTROLLER, _GET_FAMILY, _FAMILY_NAME, b"netdev\0\0").get(_FAMILY_ID)
    if not family:
        return None
    (number,) = struct.unpack("H", family)
    device = _ask_generic(number, _GET_DEVICE, _DEVICE_INDEX, struct.pack("I", index))
    return bool(struct.unpack("Q", device.get(_XDP_FEATURES, bytes(8)))[0] & _XDP_BASIC)


def qdisc_bytes(index: int) -> tuple[int, int]:
    """The root qdisc's backlog, and what it has sent."""
    reply = _ask(_ROUTE, _GET_QDISC, struct.pack("4xiIII", index, 0, _ROOT, 0))
    sent, backlog = struct.unpack_from("Q24xI", reply.get(_TCA_STATS, bytes(36)))
    return backlog, sent
