"""Questions for the kernel about qdiscs, filters and XDP, and changes to the first two.

pyroute2 takes about 20 MB, so import this module only where it is needed.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from pyroute2 import IPRoute, NetlinkError
from pyroute2.netlink import NLM_F_REQUEST, genlmsg
from pyroute2.netlink.generic import GenericNetlinkSocket

from flowrtt.errors import FlowrttError

# From linux/pkt_sched.h and netdev.h.
ROOT = 0xFFFFFFFF
_HOOKS = {"ingress": 0xFFFFFFF2, "egress": 0xFFFFFFF3}
_GET_DEVICE, _XDP_BASIC = 1, 1


class Qdisc(NamedTuple):
    kind: str
    handle: int  # its major number
    parent: int
    backlog: int
    sent_bytes: int


class Filter(NamedTuple):
    kind: str
    priority: int
    protocol: int  # in network order
    handle: int


class _Device(genlmsg):  # type: ignore[misc]
    nla_map = (("UNSPEC", "none"), ("INDEX", "uint32"), ("PAD", "none"), ("XDP_FEATURES", "uint64"))


@contextmanager
def _asking(job: str) -> Iterator[Any]:
    try:
        with IPRoute() as kernel:
            yield kernel
    except NetlinkError as error:
        raise FlowrttError(f"cannot {job}: {os.strerror(error.code)}") from None


def qdiscs(index: int) -> list[Qdisc]:
    """By a dump, since the kernel announces a question about one qdisc to every listener."""
    with _asking("list the qdiscs") as kernel:
        found = [(message, message.get("TCA_STATS") or {}) for message in kernel.get_qdiscs(index)]
    return [
        Qdisc(
            m.get("TCA_KIND"),
            m["handle"] >> 16,
            m["parent"],
            s.get("backlog", 0),
            s.get("bytes", 0),
        )
        for m, s in found
    ]


def filters(index: int, direction: str) -> list[Filter]:
    """Each priority has an entry of its own too, with the handle 0."""
    with _asking("list the TC filters") as kernel:
        found = kernel.get_filters(index, parent=_HOOKS[direction])
        return [
            Filter(m.get("TCA_KIND"), m["info"] >> 16, m["info"] & 0xFFFF, m["handle"])
            for m in found
        ]


def add_clsact(index: int) -> None:
    with _asking("add a clsact qdisc") as kernel:
        kernel.tc("add", "clsact", index)


def remove_qdisc(index: int, qdisc: Qdisc) -> None:
    with _asking(f"remove the {qdisc.kind} qdisc") as kernel:
        kernel.tc("del", index=index, handle=qdisc.handle << 16, parent=qdisc.parent)


def has_xdp_program(index: int) -> bool:
    with _asking("describe the interface") as kernel:
        return any(link.get(("IFLA_XDP", "IFLA_XDP_ATTACHED")) for link in kernel.get_links(index))


def has_native_xdp(index: int) -> bool | None:
    """Without attaching, which resets the link on many cards. None before Linux 6.3."""
    request = _Device()
    request.update(cmd=_GET_DEVICE, version=1, attrs=[("INDEX", index)])
    with GenericNetlinkSocket() as kernel:
        kernel.module_err_level = "debug"
        try:
            kernel.bind("netdev", _Device)
        except NetlinkError:
            return None
        try:
            (device,) = kernel.nlm_request(request, kernel.prid, NLM_F_REQUEST)
        except NetlinkError:
            return False
    return bool(device.get("XDP_FEATURES", 0) & _XDP_BASIC)
