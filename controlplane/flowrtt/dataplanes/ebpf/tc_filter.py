"""Attaching by TC filter, for kernels before 6.6, which have no tcx links.

A filter outlives a killed process. It passes every packet, and the next start removes it.
"""

import ctypes
import errno
import socket
from collections.abc import Callable
from contextlib import suppress
from ctypes import c_int, c_size_t, c_uint32
from functools import partial

from flowrtt.dataplanes.ebpf import netlink
from flowrtt.dataplanes.ebpf.interfaces import require_index
from flowrtt.dataplanes.ebpf.libbpf import Options, call
from flowrtt.errors import FlowrttError

_ATTACH_POINTS = {"ingress": 1, "egress": 2}
# The handle marks a filter as ours, and remembers whether the qdisc is ours too.
_HANDLE, _HANDLE_ON_OUR_QDISC = 0xF1077, 0xF1078
_PRIORITIES = range(1, 129)
_ALL_PROTOCOLS = socket.htons(3)  # ETH_P_ALL


class _Hook(Options):
    _fields_ = (("sz", c_size_t), ("ifindex", c_int), ("attach_point", c_int))


class _Filter(Options):
    _fields_ = (
        ("sz", c_size_t),
        ("prog_fd", c_int),
        *((name, c_uint32) for name in ("flags", "prog_id", "handle", "priority")),
    )


def _ask_libbpf(function: str, index: int, direction: str, **fields: int) -> None:
    hook = _Hook(ifindex=index, attach_point=_ATTACH_POINTS[direction])
    call(function, ctypes.byref(hook), ctypes.byref(_Filter(**fields)))


def ingress_qdisc_problem(interface: str) -> str:
    return (
        f"{interface} has an ingress qdisc, as SQM makes, which leaves no egress hook on this "
        "kernel; watch another interface, or replace it with clsact, which takes the same filters"
    )


def _exists(index: int, direction: str, handle: int, priority: int) -> bool:
    try:
        _ask_libbpf("bpf_tc_query", index, direction, handle=handle, priority=priority)
    except OSError as error:  # any other error, such as a lack of descriptors, is no answer
        return error.errno not in (errno.ENOENT, errno.EINVAL)
    return True


def attach(interface: str, direction: str, program_fd: int) -> Callable[[], bool]:
    """Returns a function that says whether the filter is still there."""
    index = require_index(interface)
    kinds, handle = {qdisc.kind for qdisc in netlink.qdiscs(index)}, _HANDLE
    if "ingress" in kinds:
        raise FlowrttError(ingress_qdisc_problem(interface))
    # As early as we can, since a filter before ours may end the chain.
    others = netlink.filters(index, direction) if "clsact" in kinds else []
    taken = {f.priority for f in others if (f.kind, f.protocol) != ("bpf", _ALL_PROTOCOLS)}
    if not (free := [priority for priority in _PRIORITIES if priority not in taken]):
        raise FlowrttError(
            f"{interface} has TC filters at every priority up to {_PRIORITIES[-1]}; free one"
        )
    if "clsact" not in kinds:
        netlink.add_clsact(index)
        handle = _HANDLE_ON_OUR_QDISC
    _ask_libbpf(
        "bpf_tc_attach", index, direction, prog_fd=program_fd, handle=handle, priority=free[0]
    )
    return partial(_exists, index, direction, handle, free[0])


def remove_ours(index: int) -> None:
    removed = set()
    for direction in _ATTACH_POINTS:
        for kind, priority, _, handle in netlink.filters(index, direction):
            if kind == "bpf" and handle in (_HANDLE, _HANDLE_ON_OUR_QDISC):
                with suppress(OSError):
                    _ask_libbpf("bpf_tc_detach", index, direction, handle=handle, priority=priority)
                    removed.add(handle)
    if _HANDLE_ON_OUR_QDISC not in removed:
        return
    if not any(netlink.filters(index, direction) for direction in _ATTACH_POINTS):
        for qdisc in netlink.qdiscs(index):
            if qdisc.kind == "clsact":
                netlink.remove_qdisc(index, qdisc)
