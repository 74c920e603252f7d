"""Attaching by TC filter, for kernels before 6.6, which have no tcx links.

A filter outlives a killed process. It passes every packet, and the next start removes it.
"""

import ctypes
import shutil
from ctypes import c_int, c_size_t, c_uint32
from typing import Any

from flowrtt.dataplanes.ebpf.interfaces import require_index, tc
from flowrtt.dataplanes.ebpf.libbpf import Options, call
from flowrtt.errors import FlowrttError

_ATTACH_POINTS = {"ingress": 1, "egress": 2}
# The handle marks a filter as ours, and remembers whether the qdisc is ours too.
_HANDLE, _HANDLE_ON_OUR_QDISC = 0xF1077, 0xF1078


class _Hook(Options):
    _fields_ = (("sz", c_size_t), ("ifindex", c_int), ("attach_point", c_int))


class _Filter(Options):
    _fields_ = (
        ("sz", c_size_t),
        ("prog_fd", c_int),
        *((name, c_uint32) for name in ("flags", "prog_id", "handle", "priority")),
    )


def _qdisc_kinds(interface: str) -> set[str]:
    return {qdisc["kind"] for qdisc in tc("qdisc", "show", "dev", interface)}


def _filters(interface: str, direction: str) -> list[dict[str, Any]]:
    return [f for f in tc("filter", "show", "dev", interface, direction) if "options" in f]


def attach(interface: str, direction: str, program_fd: int) -> None:
    kinds, handle = _qdisc_kinds(interface), _HANDLE
    if "ingress" in kinds:
        raise FlowrttError(
            f"{interface} has an ingress qdisc, which leaves no egress hook on this kernel; "
            "replace it with clsact, which takes the same filters"
        )
    if "clsact" not in kinds:
        tc("qdisc", "add", "dev", interface, "clsact")
        handle = _HANDLE_ON_OUR_QDISC
    # As early as we can, since a filter before ours may end the chain.
    filters = _filters(interface, direction)
    taken = {f["pref"] for f in filters if (f["kind"], f["protocol"]) != ("bpf", "all")}
    priority = min(set(range(1, len(taken) + 2)) - taken)
    hook = _Hook(ifindex=require_index(interface), attach_point=_ATTACH_POINTS[direction])
    options = _Filter(prog_fd=program_fd, handle=handle, priority=priority)
    call("bpf_tc_attach", ctypes.byref(hook), ctypes.byref(options))


def remove_ours(interface: str) -> None:
    if not shutil.which("tc") or "clsact" not in _qdisc_kinds(interface):
        return
    our_qdisc, others = False, False
    for direction in _ATTACH_POINTS:
        for found in _filters(interface, direction):
            handle = found["options"].get("handle")
            if found["kind"] != "bpf" or handle not in (hex(_HANDLE), hex(_HANDLE_ON_OUR_QDISC)):
                others = True
                continue
            our_qdisc |= handle == hex(_HANDLE_ON_OUR_QDISC)
            which = ("pref", str(found["pref"]), "handle", handle, "bpf")
            tc("filter", "del", "dev", interface, direction, *which)
    if our_qdisc and not others:
        tc("qdisc", "del", "dev", interface, "clsact")
